package auth_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"
)

// URLs from boto3's generate_presigned_url at exampleTime, good for an hour.
const (
	botoGet  = "http://store.test/bucket/%C3%A9%2A%20%2B~/a%40b?versionId=v1&response-content-disposition=attachment%3B%20filename%3D%22a%26b%22&AWSAccessKeyId=AKIAIOSFODNN7EXAMPLE&Signature=BBoXZEgC5vKai695bjid%2FDU%2BDgk%3D&Expires=1369357200"
	botoPut  = "http://store.test/bucket/key?AWSAccessKeyId=AKIAIOSFODNN7EXAMPLE&Signature=%2FPUTEkTE4NUBiznJtXhfUe9pNOs%3D&content-type=text%2Fplain&x-amz-meta-a=1%202&x-amz-acl=private&Expires=1369357200"
	botoList = "http://store.test/bucket?list-type=2&prefix=p&encoding-type=url&AWSAccessKeyId=AKIAIOSFODNN7EXAMPLE&Signature=yKu3coAPevCxwTl5RaphIKOHyWY%3D&Expires=1369357200"
	botoPart = "http://bucket.store.test/key?uploadId=u&partNumber=2&AWSAccessKeyId=AKIAIOSFODNN7EXAMPLE&Signature=fIHTcJXSyC6uWtb6b8y0IhAwxms%3D&Expires=1369357200"
)

func TestBoto3PresignedURLs(t *testing.T) {
	get := mustVerify(t, newRequest(t, "GET", botoGet, ""))
	equal(t, get.AccessKey, accessKey)
	equal(t, get.Query.Get("response-content-disposition"), `attachment; filename="a&b"`)

	put := read(newRequest(t, "PUT", botoPut, "data", "Content-Type", "text/plain"))
	put.wantSigned(t, "data")
	equal(t, put.request.Header.Get("X-Amz-Meta-A"), "1 2")
	equal(t, put.request.Query.Encode(), "")

	equal(t, mustVerify(t, newRequest(t, "GET", botoList, "")).Query.Get("prefix"), "p")

	_, err := verifierAt(exampleTime).Verify(newRequest(t, "PUT", botoPart, ""), "bucket")
	must(t, err)
}

func TestV2URLCannotBeStretched(t *testing.T) {
	const mismatch = "SignatureDoesNotMatch"
	appending := func(text string) func(*http.Request) {
		return func(r *http.Request) { r.URL.RawQuery += text }
	}
	for name, test := range map[string]struct {
		tamper func(*http.Request)
		code   string
	}{
		"method":            {func(r *http.Request) { r.Method = http.MethodDelete }, mismatch},
		"key":               {func(r *http.Request) { r.URL.Path += "/" }, mismatch},
		"content type":      {func(r *http.Request) { r.Header.Set("Content-Type", "text/html") }, mismatch},
		"content MD5":       {func(r *http.Request) { r.Header.Set("Content-Md5", "x") }, mismatch},
		"added header":      {func(r *http.Request) { r.Header.Set("X-Amz-Copy-Source", "b/k") }, mismatch},
		"changed header":    {func(r *http.Request) { replaceInQuery(r, "private", "public-read") }, mismatch},
		"later expiry":      {func(r *http.Request) { replaceInQuery(r, "Expires=1", "Expires=2") }, mismatch},
		"hoisted header":    {appending("&X-Amz-Copy-Source=b/k"), mismatch},
		"old subresource":   {appending("&acl"), mismatch},
		"newer subresource": {appending("&retention"), mismatch},
		"unknown parameter": {appending("&renameObject"), "AccessDenied"},
		"second expiry":     {appending("&Expires=9999999999"), "AccessDenied"},
		"no expiry":         {func(r *http.Request) { replaceInQuery(r, "Expires=", "Expires=x") }, "AccessDenied"},
		"no signature":      {func(r *http.Request) { replaceInQuery(r, "Signature=", "x-id=") }, "AccessDenied"},
		"unknown key":       {func(r *http.Request) { replaceInQuery(r, accessKey, "nobody") }, "InvalidAccessKeyId"},
		"signed chunks":     {appending("&x-amz-content-sha256=" + signedChunks), "InvalidRequest"},
		"headers folded into one": {func(r *http.Request) {
			replaceInQuery(r, "x-amz-meta-a=1%202", "")
			replaceInQuery(r, "private", "private%0Ax-amz-meta-a:1%202")
		}, "InvalidArgument"},
	} {
		r := newRequest(t, "PUT", botoPut, "", "Content-Type", "text/plain")
		test.tamper(r)
		t.Run(name, func(t *testing.T) { wantCode(t, read(r).err, test.code) })
	}
}

func TestV2SubresourcesAreUnambiguous(t *testing.T) {
	folded := newRequest(t, "GET", botoGet, "")
	replaceInQuery(folded, "versionId=v1", "")
	replaceInQuery(folded, "a%26b%22", "a%26b%22%26versionId%3Dv1")
	wantCode(t, read(folded).err, "InvalidArgument")
	wantCode(t, read(newRequest(t, "GET", botoGet+"&versionId=v2", "")).err, "InvalidArgument")
}

func TestV2CoversEverySubresource(t *testing.T) {
	date := exampleTime.Format(http.TimeFormat)
	signed := func(target, resource string) *http.Request {
		signature := signer.PostPresignSignatureV2("GET\n\n\n"+date+"\n"+resource, secret) // a bare HMAC-SHA1
		return newRequest(t, "GET", target, "", "Date", date, "Authorization", "AWS "+accessKey+":"+signature)
	}
	for name := range strings.FieldsSeq(`accelerate acl attributes cors encryption legal-hold lifecycle logging
		notification object-lock ownershipControls policy policyStatus publicAccessBlock replication
		requestPayment restore retention tagging versioning versions website`) {
		t.Run(name, func(t *testing.T) {
			mustVerify(t, signed("/bucket?"+name, "/bucket/?"+name))
			mustVerify(t, signed("/bucket/?"+name+"=", "/bucket/?"+name))
			wantCode(t, read(signed("/bucket/?"+name, "/bucket/")).err, "SignatureDoesNotMatch")
		})
	}
	for _, query := range []string{"versionId=v&retention", "legal-hold&versionId=v", "versionId=v&acl", "encryption", "versions&key-marker=k"} {
		r := signer.SignV2(*newRequest(t, "GET", "/bucket/key?"+query, "", "Date", date), accessKey, secret, false)
		mustVerify(t, r)
	}
}

func TestV2URLExpires(t *testing.T) {
	r := newRequest(t, "GET", botoGet, "")
	_, err := verifierAt(exampleTime.Add(time.Hour)).Verify(r, "")
	must(t, err)
	_, err = verifierAt(exampleTime.Add(time.Hour+time.Second)).Verify(r, "")
	wantCode(t, err, "AccessDenied")
}

func TestV2Header(t *testing.T) {
	signed := func(headers ...string) *http.Request {
		r := newRequest(t, "GET", "/bucket/key", "", append(headers, "Date", exampleTime.Format(http.TimeFormat))...)
		return signer.SignV2(*r, accessKey, secret, false)
	}
	read(signed()).wantSigned(t, "")
	_, err := verifierAt(exampleTime.Add(16*time.Minute)).Verify(signed(), "")
	wantCode(t, err, "RequestTimeTooSkewed")

	// A fresh x-amz-date does not revive an old request.
	replayed := signed()
	replayed.Header.Set("X-Amz-Date", exampleTime.Add(time.Hour).Format(http.TimeFormat))
	_, err = verifierAt(exampleTime.Add(time.Hour)).Verify(replayed, "")
	wantCode(t, err, "SignatureDoesNotMatch")

	encrypted := signed("X-Amz-Server-Side-Encryption-Customer-Key", "hidden")
	encrypted.Method = http.MethodHead
	if shown := fmt.Sprint(wantCode(t, read(encrypted).err, "SignatureDoesNotMatch").Fields); strings.Contains(shown, "hidden") {
		t.Errorf("the customer's key appears in %q", shown)
	}
	for _, value := range []string{"AWS", "AWS key", "AWS key:", "AWS :signature"} {
		wantCode(t, read(newRequest(t, "GET", "/", "", "Authorization", value)).err, "InvalidArgument")
	}
}
