package main

import (
	"cmp"
	"fmt"
	"net/url"
	"os"
	"strings"
)

// An s3Endpoint is a server that a command is a client of.
type s3Endpoint struct {
	url                          *url.URL
	accessKey, secretKey, region string
}

// findEndpoint takes the key from the variables with the first of some prefixes that has one.
func findEndpoint(address string, prefixes ...string) (s3Endpoint, error) {
	parsed, err := url.Parse(address)
	if err == nil && parsed.User != nil {
		return s3Endpoint{}, fmt.Errorf("%s has a key in it: give that in %s_ACCESS_KEY_ID and %[2]s_SECRET_ACCESS_KEY", parsed.Redacted(), prefixes[0])
	}
	if err != nil || (parsed.Scheme != "http" && parsed.Scheme != "https") || parsed.Host == "" || strings.Trim(parsed.Path, "/")+parsed.RawQuery != "" {
		return s3Endpoint{}, fmt.Errorf("%q is not the address of a server: want the likes of http://127.0.0.1:9000", address)
	}
	variable := func(name string) string { return strings.TrimSpace(os.Getenv(name)) }
	for _, prefix := range prefixes {
		access, secret := variable(prefix+"_ACCESS_KEY_ID"), variable(prefix+"_SECRET_ACCESS_KEY")
		if access != "" && secret != "" {
			region := cmp.Or(variable(prefix+"_REGION"), variable(prefix+"_DEFAULT_REGION"), "us-east-1")
			return s3Endpoint{&url.URL{Scheme: parsed.Scheme, Host: parsed.Host}, access, secret, region}, nil
		} else if access != "" || secret != "" {
			return s3Endpoint{}, fmt.Errorf("only one of %s_ACCESS_KEY_ID and %[1]s_SECRET_ACCESS_KEY is set", prefix)
		}
	}
	return s3Endpoint{}, fmt.Errorf("there is no key for %s: set %s_ACCESS_KEY_ID and %[2]s_SECRET_ACCESS_KEY", address, prefixes[len(prefixes)-1])
}
