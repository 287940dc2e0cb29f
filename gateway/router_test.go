package gateway_test

import "testing"

func TestRouteIsChosenFromTheQueryAsItWasSigned(t *testing.T) {
	f := start(t)
	f.put("source", "copied")
	f.put("a%3Bpolicy", "")
	f.configure("acl", "", "x-amz-acl: public-read")

	// Unsigned, since AWS's signer would drop a parameter that has a raw semicolon.
	f.anonymous().do("GET", "/photos?prefix=a;policy", "").is(200).lists("Key", "a;policy")

	f.do("PUT", "/photos/copy?x-amz-copy-source=photos%2Fsource", "").is(200)
	f.get("copy").holds("copied")
}
