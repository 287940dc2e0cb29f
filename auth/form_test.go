package auth_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/flatstore/flatstore/auth"
)

const (
	formExpiration = `"expiration":"2013-05-24T01:00:00.000Z"`
	anyKeyInPhotos = `{"bucket":"photos"},["starts-with","$key",""]`
	coversV4       = `,{"x-amz-algorithm":"AWS4-HMAC-SHA256"},["starts-with","$x-amz-credential",""],{"x-amz-date":"20130524T000000Z"}`
)

func formPolicy(conditions string) string {
	return `{` + formExpiration + `,"conditions":[` + conditions + `]}`
}

// newFields takes alternating names and values, and has a default key.
func newFields(pairs ...string) http.Header {
	fields := http.Header{}
	for i := 0; i < len(pairs); i += 2 {
		fields.Add(pairs[i], pairs[i+1])
	}
	if fields["Key"] == nil {
		fields.Set("Key", "cat.jpg")
	}
	return fields
}

func formV2(policy string, pairs ...string) http.Header {
	encoded := base64.StdEncoding.EncodeToString([]byte(policy))
	return newFields(append(pairs, "policy", encoded, "AWSAccessKeyId", accessKey,
		"signature", signer.PostPresignSignatureV2(encoded, secret))...)
}

func formV4(policy string, pairs ...string) http.Header {
	encoded := base64.StdEncoding.EncodeToString([]byte(policy))
	return newFields(append(pairs, "policy", encoded, "x-amz-algorithm", "AWS4-HMAC-SHA256",
		"x-amz-credential", accessKey+"/20130524/us-east-1/s3/aws4_request", "x-amz-date", "20130524T000000Z",
		"x-amz-signature", signer.PostPresignSignatureV4(encoded, exampleTime, secret, region))...)
}

func eachFormVersion(t *testing.T, test func(t *testing.T, sign func(conditions string, pairs ...string) http.Header)) {
	t.Run("V2", func(t *testing.T) {
		test(t, func(conditions string, pairs ...string) http.Header { return formV2(formPolicy(conditions), pairs...) })
	})
	t.Run("V4", func(t *testing.T) {
		test(t, func(conditions string, pairs ...string) http.Header {
			return formV4(formPolicy(conditions+coversV4), pairs...)
		})
	})
}

func verifyForm(t testing.TB, fields http.Header) (*auth.Form, error) {
	return verifierAt(exampleTime).VerifyForm(t.Context(), "photos", fields)
}

// wantForm takes an empty code for success.
func wantForm(t testing.TB, fields http.Header, code string) *auth.Form {
	t.Helper()
	form, err := verifyForm(t, fields)
	if code == "" {
		must(t, err)
	} else {
		wantCode(t, err, code)
		equal(t, form, nil)
	}
	return form
}

func TestVerifiedForm(t *testing.T) {
	eachFormVersion(t, func(t *testing.T, sign func(string, ...string) http.Header) {
		fields := sign(anyKeyInPhotos+`,{"x-amz-meta-tag":"a,b"}`, "x-amz-meta-tag", "a", "x-amz-meta-tag", "b")
		sent := fields.Clone()
		form := wantForm(t, fields, "")
		equal(t, reflect.DeepEqual(fields, sent), true)
		equal(t, fmt.Sprint(form.Header), "map[Key:[cat.jpg] X-Amz-Meta-Tag:[a,b]]")
		equal(t, form.AccessKey, accessKey)
		equal(t, form.Principal, "alice")
		equal(t, form.Query == nil, true)
		equal(t, [2]int64{form.MinBytes, form.MaxBytes}, [2]int64{0, math.MaxInt64})
		_, err := form.Body(auth.BodyOptions{})
		wantCode(t, err, "InvalidRequest")
	})
}

func TestAnonymousForm(t *testing.T) {
	form := wantForm(t, newFields("acl", "public-read", "bucket", "photos"), "")
	equal(t, form.Anonymous(), true)
	equal(t, form.Header.Get("Acl"), "public-read")
	equal(t, form.MaxBytes, math.MaxInt64)
	wantForm(t, newFields("bucket", "other"), "AccessDenied")
	wantForm(t, http.Header{}, "InvalidArgument")
	for _, trace := range []string{"policy", "signature", "AWSAccessKeyId", "x-amz-signature", "x-amz-credential", "x-amz-algorithm"} {
		wantForm(t, newFields(trace, ""), "InvalidArgument")
	}
}

func TestFormConditions(t *testing.T) {
	const denied = "AccessDenied"
	type pairs = []string
	eachFormVersion(t, func(t *testing.T, sign func(string, ...string) http.Header) {
		for _, test := range []struct {
			conditions string
			fields     pairs
			code       string
		}{
			{`{"acl":"private"}`, pairs{"acl", "private"}, ""},
			{`{"acl":"private"}`, pairs{"acl", "Private"}, denied},
			{`{"acl":"private"}`, pairs{"acl", "private", "acl", "public-read"}, denied},
			{`{"acl":"private"}`, nil, denied},
			{`{"success_action_status":201}`, pairs{"success_action_status", "201"}, ""},
			{`["EQ","$ACL","private"]`, pairs{"acl", "private"}, ""},
			{`["eq","$acl","private"]`, pairs{"acl", "private-not"}, denied},
			{`["eq","$acl",""]`, pairs{"acl", "private"}, denied},
			{`["starts-with","$acl",""]`, nil, ""},
			{`["starts-with","$acl","p"]`, nil, denied},
			{`["Starts-With","$key","a/"]`, pairs{"key", "a/b,c\n"}, ""},
			{`["starts-with","$key","a/"]`, pairs{"key", "b/a/"}, denied},
			{`["starts-with","$key","a/"],["starts-with","$key","a/b/"]`, pairs{"key", "a/b/c"}, ""},
			{`["starts-with","$key","a/b/"],["starts-with","$key","a/"]`, pairs{"key", "a/c"}, denied},
			{`["starts-with","$key","a/"],{"key":"a/b"}`, pairs{"key", "a/c"}, denied},
			{`["starts-with","$Content-Type","image/"]`, pairs{"content-type", "image/png, image/gif"}, ""},
			{`["starts-with","$Content-Type","image/"]`, pairs{"content-type", "image/png,text/html"}, denied},
			{`["starts-with","$Content-Type","image/"]`, pairs{"content-type", "image/png", "content-type", "text/html"}, denied},
			{`{"key":"\$a\\$\v\",]"},["eq","$acl","",]`, pairs{"key", "$a\\$\v\",]"}, ""},
			{`{"acl":""}`, pairs{"x-ignore-a", "b\r\n", "file", "c", "bucket", "photos"}, ""},
			{`{"acl":""}`, pairs{"x-amz-meta-a", ""}, denied},
			{`{"acl":""}`, pairs{"x-amz-checksum-crc32", "AAAAAA=="}, denied},
			{`{"acl":""}`, pairs{"success_action_redirect", "http://store.test/"}, denied},
			{`{"acl":""}`, pairs{"bucket", "other"}, denied},
			{`{"acl":""}`, pairs{"key", ""}, "InvalidArgument"},
			{`{"acl":""}`, pairs{"key", "a", "key", "b"}, "InvalidArgument"},
			{`{"x-amz-security-token":"a"}`, pairs{"x-amz-security-token", "a"}, "InvalidToken"},
			{`["starts-with","$x-amz-meta-a",""]`, pairs{"x-amz-meta-a", "b\r\nSet-Cookie: c"}, "InvalidArgument"},
			{`["starts-with","$x-amz-meta-a b",""]`, pairs{"x-amz-meta-a b", "c"}, "InvalidArgument"},
			{`["starts-with","$tagging",""]`, pairs{"tagging", "<Tagging>\r\n</Tagging>"}, ""},
		} {
			t.Run(fmt.Sprint(test.conditions, test.fields), func(t *testing.T) {
				wantForm(t, sign(anyKeyInPhotos+","+test.conditions, test.fields...), test.code)
			})
		}
	})
}

func TestFormIsHeldToTheBucketInItsURL(t *testing.T) {
	eachFormVersion(t, func(t *testing.T, sign func(string, ...string) http.Header) {
		wantForm(t, sign(`{"key":"cat.jpg"},["starts-with","$bucket","pho"]`), "")
		wantForm(t, sign(`{"key":"cat.jpg"},{"bucket":"other"}`), "AccessDenied")
		wantForm(t, sign(`{"key":"cat.jpg"},{"bucket":"other"}`, "bucket", "other"), "AccessDenied")
		wantForm(t, sign(`{"key":"cat.jpg"}`), "AccessDenied")
		wantForm(t, sign(`{"bucket":"photos"}`), "AccessDenied")
	})
	wantForm(t, formV4(formPolicy(anyKeyInPhotos)), "AccessDenied")
}

func TestFormSizeRange(t *testing.T) {
	for conditions, want := range map[string][2]int64{
		`["content-length-range",0,0]`:                                {0, 0},
		`["Content-Length-Range","1","5368709120"]`:                   {1, 5 << 30},
		`["content-length-range",5,20],["content-length-range",1,10]`: {5, 10},
		`["content-length-range",1,10],["content-length-range",5,20]`: {5, 10},
	} {
		form := wantForm(t, formV2(formPolicy(anyKeyInPhotos+","+conditions)), "")
		equal(t, [2]int64{form.MinBytes, form.MaxBytes}, want)
	}
}

func TestFormExpires(t *testing.T) {
	eachFormVersion(t, func(t *testing.T, sign func(string, ...string) http.Header) {
		_, err := verifierAt(exampleTime.Add(time.Hour)).VerifyForm(t.Context(), "photos", sign(anyKeyInPhotos))
		must(t, err)
		_, err = verifierAt(exampleTime.Add(time.Hour+time.Second)).VerifyForm(t.Context(), "photos", sign(anyKeyInPhotos))
		equal(t, wantCode(t, err, "AccessDenied").Message, "Invalid according to Policy: Policy expired.")
	})
}

func TestFormCredentialsAreAllNeededOnce(t *testing.T) {
	eachFormVersion(t, func(t *testing.T, sign func(string, ...string) http.Header) {
		for _, name := range slices.Sorted(maps.Keys(sign(anyKeyInPhotos))) {
			fields := sign(anyKeyInPhotos)
			fields.Add(name, fields.Get(name))
			wantForm(t, fields, "InvalidArgument")
			fields.Del(name)
			wantForm(t, fields, "InvalidArgument")
		}
		fields := sign(anyKeyInPhotos)
		fields["Policy"] = sign(anyKeyInPhotos + `,{"acl":""}`)["Policy"]
		wantForm(t, fields, "SignatureDoesNotMatch")
	})
}

func TestBadFormCredentials(t *testing.T) {
	v2, v4 := formV2(formPolicy(anyKeyInPhotos)), formV4(formPolicy(anyKeyInPhotos+coversV4))
	for _, test := range []struct {
		form              http.Header
		name, value, code string
	}{
		{v2, "AWSAccessKeyId", "nobody", "InvalidAccessKeyId"},
		{v2, "signature", "c2lnbmF0dXJl", "SignatureDoesNotMatch"},
		{v4, "signature", v2.Get("Signature"), "InvalidArgument"},
		{v4, "x-amz-signature", v4.Get("X-Amz-Signature") + "0", "SignatureDoesNotMatch"},
		{v4, "x-amz-algorithm", "AWS4-HMAC-SHA1", "InvalidArgument"},
		{v4, "x-amz-algorithm", "AWS4-ECDSA-P256-SHA256", "NotImplemented"},
		{v4, "x-amz-credential", "nobody/20130524/us-east-1/s3/aws4_request", "InvalidAccessKeyId"},
		{v4, "x-amz-credential", accessKey + "/20130524/auto/s3/aws4_request", "SignatureDoesNotMatch"},
		{v4, "x-amz-credential", accessKey, "InvalidArgument"},
		{v4, "x-amz-date", "20130525T000000Z", "InvalidArgument"},
		{v4, "x-amz-date", "20130524T000001Z", "AccessDenied"},
	} {
		fields := test.form.Clone()
		fields.Set(test.name, test.value)
		t.Run(test.name+"="+test.value, func(t *testing.T) { wantForm(t, fields, test.code) })
	}
	_, err := auth.NewVerifier(auth.Config{Lookup: lookup, Region: "eu-west-1"}).VerifyForm(t.Context(), "photos", v4)
	equal(t, field(wantCode(t, err, "InvalidArgument"), "Region"), "eu-west-1")

	outage := errors.New("outage")
	failing := auth.NewVerifier(auth.Config{Lookup: func(context.Context, string) (auth.Key, error) { return auth.Key{}, outage }})
	for _, fields := range []http.Header{v2, v4} {
		_, err := failing.VerifyForm(t.Context(), "photos", fields)
		equal(t, errors.Is(err, outage), true)
	}
}

func TestInvalidFormPolicies(t *testing.T) {
	conditions := `"conditions":[` + anyKeyInPhotos + `]`
	policies := []string{
		`a`, `[]`, `"\`, `{` + conditions + `}`, `{` + formExpiration + `}`,
		`{` + formExpiration + `,"conditions":{"bucket":"photos"}}`,
		`{` + formExpiration + `,"conditions":[,]}`,
		`{` + formExpiration + `,` + formExpiration + `,` + conditions + `}`,
		`{` + formExpiration + `,` + conditions + `,"Conditions":[]}`,
		`{"expiration":"2013-05-24 01:00:00+00:00",` + conditions + `}`,
		strings.Repeat("[", 5000) + strings.Repeat("]", 5000),
	}
	for _, condition := range []string{
		`{}`, `[]`, `"acl"`, `null`, `,`, `{"":""}`, `{"acl":null}`, `{"acl":["a"]}`, `{"acl":"a","acl":"b"}`,
		`["eq","$acl"]`, `["eq","$acl","a","b"]`, `["eq","acl","a"]`, `["eq","$","a"]`, `["ends-with","$key","a"]`,
		`["content-length-range",0]`, `["content-length-range",-1,0]`, `["content-length-range",2,1]`,
		`["content-length-range",0,1.5]`, `["content-length-range",0,9223372036854775808]`,
	} {
		policies = append(policies, formPolicy(anyKeyInPhotos+","+condition))
	}
	for _, policy := range policies {
		t.Run(policy[:min(len(policy), 200)], func(t *testing.T) { wantForm(t, formV2(policy), "InvalidPolicyDocument") })
	}
	wantForm(t, newFields("policy", "!", "AWSAccessKeyId", accessKey, "signature", signer.PostPresignSignatureV2("!", secret)), "InvalidPolicyDocument")

	valid := formPolicy(anyKeyInPhotos + ", \n")
	wantForm(t, formV2(valid+strings.Repeat(" ", auth.MaxPolicyBytes-len(valid))), "")
	wantForm(t, formV2(valid+strings.Repeat(" ", auth.MaxPolicyBytes)), "MaxPostPreDataLengthExceededError")
}

func FuzzFormPolicy(f *testing.F) {
	f.Add(formPolicy(anyKeyInPhotos+`,["content-length-range",1,"2"],{"acl":"\$\v"},`), "acl", "$")
	f.Add(formPolicy(anyKeyInPhotos+`,["starts-with","$Content-Type","a"]`), "content-type", "a, ab")
	f.Fuzz(func(t *testing.T, policy, name, value string) {
		form, err := verifyForm(t, formV2(policy, name, value))
		if err != nil {
			wantRefusal(t, err)
			return
		}
		equal(t, form.AccessKey, accessKey)
		equal(t, 0 <= form.MinBytes && form.MinBytes <= form.MaxBytes, true)
		// With no escapes, a policy that covers a field must spell its name.
		name = strings.ToLower(name)
		if !strings.Contains(policy, `\`) && name != "file" && !strings.HasPrefix(name, "x-ignore-") {
			equal(t, strings.Contains(strings.ToLower(policy), name), true)
		}
	})
}
