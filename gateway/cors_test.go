package gateway_test

import (
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

func corsOf(rules ...string) string { return element("CORSConfiguration", rules...) }

func corsRule(origin, method string, more ...string) string {
	return element("CORSRule", append(more, element("AllowedOrigin", origin), element("AllowedMethod", method))...)
}

func TestCORSNeedsNoSignatureAndGivesNoRight(t *testing.T) {
	f := start(t)
	const page, allowed = "Origin: https://app.example.com", "Access-Control-Allow-Origin: https://app.example.com"
	url, err := s3.NewPresignClient(f.sdk()).PresignPutObject(t.Context(), &s3.PutObjectInput{Bucket: new(bucket), Key: new("key")})
	check(t, err)
	preflight := func(origin, method, headers string) reply {
		return f.presigned("OPTIONS", url.URL, "", origin, "Access-Control-Request-Method: "+method, "Access-Control-Request-Headers: "+headers)
	}
	preflight(page, "PUT", "").fails(403, "AccessForbidden")
	_, err = f.sdk().PutBucketCors(t.Context(), &s3.PutBucketCorsInput{Bucket: new(bucket), CORSConfiguration: &types.CORSConfiguration{CORSRules: []types.CORSRule{
		{
			AllowedOrigins: []string{"https://*.example.com"}, AllowedMethods: []string{"PUT", "POST"},
			AllowedHeaders: []string{"Content-Type", "x-amz-*"}, ExposeHeaders: []string{"ETag"}, MaxAgeSeconds: new(int32(60)),
		},
		{AllowedOrigins: []string{"*"}, AllowedMethods: []string{"GET"}},
	}}})
	check(t, err)
	f.do("GET", "/photos?cors", "").lists("AllowedOrigin", "https://*.example.com", "*").lists("MaxAgeSeconds", "60")

	preflight(page, "PUT", "content-type, X-Amz-Meta-A").is(200).has(allowed, "Access-Control-Allow-Methods: PUT, POST",
		"Access-Control-Allow-Headers: content-type, x-amz-meta-a", "Access-Control-Max-Age: 60")
	for _, got := range []reply{
		preflight(page, "DELETE", ""), preflight(page, "PUT", "content-type, authorization"), preflight("Origin: http://app.example.com", "PUT", ""),
		preflight("Origin: https://app.example.com.example.org", "PUT", ""), preflight("Origin: https://notexample.com", "PUT", ""),
	} {
		got.fails(403, "AccessForbidden").has("Access-Control-Allow-Origin: ")
	}
	f.presigned("OPTIONS", url.URL, "", page).is(400)

	f.presigned("PUT", url.URL, "body", page).is(200).has(allowed, "Access-Control-Expose-Headers: ETag")
	f.presigned("PUT", url.URL+"0", "body", page).is(403).has(allowed)
	f.anonymous().do("PUT", "/photos/key", "", page).denied().has(allowed)
	f.get("missing", page).is(404).has("Access-Control-Allow-Origin: *", "Access-Control-Allow-Credentials: ")
	plain := f.get("key").holds("body").has("Access-Control-Allow-Origin: ")
	equal(t, "caches are told that the origin matters", strings.Contains(plain.header.Get("Vary"), "Origin"), true)

	f.do("DELETE", "/photos?cors", "").is(204)
	f.get("key", page).has("Access-Control-Allow-Origin: ", "Vary: ")
}

func TestBadCORSRulesAreRefused(t *testing.T) {
	f := start(t)
	for document, code := range map[string]string{
		corsOf(): "MalformedXML",
		corsOf(strings.Repeat(corsRule("*", "GET"), 101)):                "MalformedXML",
		corsOf(element("CORSRule/AllowedOrigin", "*")):                   "MalformedXML",
		corsOf(corsRule("*", "GET", element("MaxAgeSeconds", "-1"))):     "MalformedXML",
		corsOf(corsRule("*", "GET", element("AllowedOrigins", "*"))):     "MalformedXML",
		corsOf(corsRule("*", "PATCH")):                                   "InvalidRequest",
		corsOf(corsRule("https://*.*.com", "GET")):                       "InvalidRequest",
		corsOf(corsRule("*", "GET", element("ExposeHeader", "a&#10;b"))): "InvalidRequest",
	} {
		f.do("PUT", "/photos?cors", document).fails(400, code)
	}
	f.do("GET", "/photos?cors", "").is(404)
}
