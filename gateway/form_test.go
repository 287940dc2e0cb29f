package gateway_test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/flatstore/flatstore/auth"
)

const (
	formType = "Content-Type: multipart/form-data; boundary=BOUNDARY"
	formEnd  = "\r\n--BOUNDARY--\r\n"
)

// formHead returns a form up to the bytes of its file. Fields are names and values in turn.
func formHead(fileName string, fields ...string) string {
	var head strings.Builder
	for pair := range slices.Chunk(fields, 2) {
		fmt.Fprintf(&head, "--BOUNDARY\r\nContent-Disposition: form-data; name=%q\r\n\r\n%s\r\n", pair[0], pair[1])
	}
	if fileName != "" {
		fileName = fmt.Sprintf("; filename=%q", fileName)
	}
	return head.String() + "--BOUNDARY\r\nContent-Disposition: form-data; name=\"file\"" + fileName + "\r\n\r\n"
}

func asFields(headers []string) (fields []string) {
	for _, header := range headers {
		fields = append(fields, strings.SplitN(header, ": ", 2)...)
	}
	return fields
}

// signedFields returns those that carry a policy with these conditions, signed in V2's way.
func (f *fixture) signedFields(expiration string, conditions ...string) []string {
	policy := base64Of(fmt.Sprintf(`{"expiration":%q,"conditions":[%s]}`, expiration, strings.Join(conditions, ",")))
	return []string{"AWSAccessKeyId", f.key.AccessKeyID, "policy", policy, "signature", signer.PostPresignSignatureV2(policy, f.key.SecretAccessKey)}
}

func (f *fixture) sendForm(path, body string, headers ...string) reply {
	f.Helper()
	return f.presigned("POST", path, body, append(headers, formType)...)
}

// postForm uploads a file under a policy that allows whatever the fields say.
func (f *fixture) postForm(file string, fields ...string) reply {
	f.Helper()
	if f.key.HasKeys() {
		conditions := []string{`{"bucket":"photos"}`}
		for pair := range slices.Chunk(fields, 2) {
			conditions = append(conditions, fmt.Sprintf(`["starts-with","$%s",""]`, pair[0]))
		}
		fields = append(f.signedFields(soon, conditions...), fields...)
	}
	return f.sendForm("/photos", formHead("", fields...)+file+formEnd)
}

func flatten(values map[string]string) (fields []string) {
	for name, value := range values {
		fields = append(fields, name, value)
	}
	return fields
}

func TestFormsOfTheSDKs(t *testing.T) {
	f := start(t)
	photo := noise(31, 300_000)
	post, err := s3.NewPresignClient(f.sdk()).PresignPostObject(t.Context(), &s3.PutObjectInput{Bucket: new(bucket), Key: new("aws")})
	check(t, err)
	f.sendForm("/photos", formHead("a.jpg", flatten(post.Values)...)+photo+formEnd).is(204).has("ETag: " + etagOf(photo))
	f.get("aws").holds(photo)

	policy := minio.NewPostPolicy()
	for _, err := range []error{
		policy.SetBucket(bucket), policy.SetKey("minio"), policy.SetExpires(time.Now().UTC().Add(time.Hour)),
		policy.SetContentType("image/jpeg"), policy.SetUserMetadata("place", "home"), policy.SetSuccessStatusAction("201"),
	} {
		check(t, err)
	}
	_, values, err := f.minio(false).PresignedPostPolicy(t.Context(), policy)
	check(t, err)
	f.sendForm("/photos/", formHead("", flatten(values)...)+formEnd).is(201).lists("Key", "minio").lists("Location", "http://"+f.address+"/photos/minio")
	f.get("minio").holds("").has("Content-Type: image/jpeg", "x-amz-meta-place: home")
}

func TestFormIsHeldToItsPolicyItsBucketAndItsSigner(t *testing.T) {
	c := startCallers(t)
	c.alice.do("PUT", "/other", "").is(200)
	conditions := []string{
		`{"bucket":"photos"}`, `["starts-with","$key","up"]`, `["starts-with","$key","uploads/"]`,
		`["starts-with","$Content-Type","image/"]`, `["content-length-range",2,4]`,
	}
	signed := c.alice.signedFields(soon, conditions...)
	post := func(path string, signed []string, key, kind, file string, more ...string) reply {
		return c.nobody.sendForm(path, formHead(`C:\dir\cat.png`, slices.Concat(signed, more, []string{"key", key, "content-type", kind})...)+file+formEnd)
	}
	const key, png = "uploads/${filename}", "image/png"
	post("/photos", signed, "upstairs", png, "abc").denied()
	post("/photos", signed, key, "text/html", "abc").denied()
	post("/photos", signed, key, png+", text/html", "abc").denied()
	post("/photos", signed, key, png, "abc", "acl", "public-read").denied()
	post("/photos", signed, key, png, "abc", "key", "second").fails(400, "InvalidArgument")
	post("/photos", signed, key, png, "a").fails(400, "EntityTooSmall")
	post("/photos", signed, key, png, "abcde").fails(400, "EntityTooLarge")
	post("/other", signed, key, png, "abc").denied()
	post("/other", signed, key, png, "abc", "bucket", "photos").denied()
	post("/photos", c.alice.signedFields("2001-01-01T00:00:00Z", conditions...), key, png, "abc").denied()
	post("/photos", c.bob.signedFields(soon, conditions...), key, png, "abc").denied()
	post("/photos", slices.Concat(signed[:5], []string{base64Of("forged")}), key, png, "abc").fails(403, "SignatureDoesNotMatch")
	post("/photos", nil, key, png, "abc").denied()
	c.alice.setPolicy(deny("*", "PutObject", "uploads/cat*"))
	post("/photos", signed, key, png, "abc").denied()
	c.alice.do("GET", "/photos", "").lists("Key")
	c.alice.do("GET", "/other", "").lists("Key")

	c.alice.do("DELETE", "/photos?policy", "").is(204)
	post("/photos", signed, key, png, "ab").is(204)
	post("/photos", signed, key, png, "abcd", "x-ignore-this", "anything").is(204)
	c.alice.get("uploads/cat.png").holds("abcd")
}

func TestFormAppliesItsFieldsOrIsRefused(t *testing.T) {
	f := start(t)
	f.enableLocking()
	f.configure("acl", "", "x-amz-acl: public-read-write")
	f.postForm("old", slices.Concat(asFields([]string{onHold, withServerKey, checksumHeader(auth.SHA1, "old")}),
		[]string{"key", "key", "acl", "public-read", "tagging", tagging("a", "b"), "success_action_status", "200"})...).is(200)
	f.get("key").has(onHold, withServerKey, "x-amz-tagging-count: 1")

	visitor := f.anonymous()
	for header, code := range map[string]string{
		checksumHeader(auth.SHA1, "other"): "BadDigest", contentMD5("other"): "BadDigest", "If-None-Match: *": "NotImplemented",
		"x-amz-copy-source: photos/key": "NotImplemented", "x-amz-meta-a: b\r\nSet-Cookie: c": "InvalidArgument",
		"Content-Type: a\nb": "InvalidArgument", "success_action_redirect: https://example.com/\r\nA: b": "InvalidArgument",
	} {
		visitor.postForm("new", append(asFields([]string{header}), "key", "key")...).lists("Code", code)
	}
	form := formHead("", "key", "key") + "new"
	visitor.sendForm("/photos", form).fails(400, "MalformedPOSTRequest")
	visitor.sendForm("/photos", form+formEnd, withServerKey).fails(400, "InvalidArgument")
	visitor.sendForm("/photos", formHead("")+"new"+formEnd).fails(400, "InvalidArgument")
	visitor.sendForm("/photos", "not a form").fails(400, "MalformedPOSTRequest")
	visitor.get("key").holds("old")

	const odd = "a&b\r\nc"
	moved := visitor.postForm("new", "key", odd, "success_action_redirect", "https://app.example.com/done?a=b").is(303)
	target, err := url.Parse(moved.header.Get("Location"))
	check(t, err)
	equal(t, "redirect", target.Query().Encode(), url.Values{"a": {"b"}, "bucket": {bucket}, "key": {odd}, "etag": {etagOf("new")}}.Encode())
	visitor.postForm("new", "key", odd, "success_action_redirect", "javascript:alert(1)").is(204).has("Location: http://" + f.address + "/photos/a%26b%0D%0Ac")
}
