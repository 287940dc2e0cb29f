package auth_test

import (
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/auth"
)

func FuzzAuthorizationHeader(f *testing.F) {
	valid := signedRequest(f)
	_, signature, _ := strings.Cut(valid.Header.Get("Authorization"), "Signature=")
	f.Add(valid.Header.Get("Authorization"))
	f.Add("AWS " + accessKey + ":c2lnbmF0dXJl")
	f.Add("AWS4-HMAC-SHA256 Credential=//s3/aws4_request,SignedHeaders=;,Signature==")
	verifier := verifierAt(exampleTime)
	f.Fuzz(func(t *testing.T, authorization string) {
		r := valid.Clone(t.Context())
		r.Header.Set("Authorization", authorization)
		switch request, err := verifier.Verify(r, ""); {
		case err != nil:
			wantRefusal(t, err)
		case request.Anonymous():
			equal(t, authorization, "")
		case !strings.Contains(authorization, signature):
			t.Fatal("accepted without the signature")
		}
	})
}

func FuzzPresignedQuery(f *testing.F) {
	valid := presignedRequest(f)
	f.Add(valid.URL.RawQuery)
	f.Add("AWSAccessKeyId=" + accessKey + "&Expires=9999999999&Signature=a&acl&x-amz-meta-a=1")
	verifier := verifierAt(exampleTime)
	f.Fuzz(func(t *testing.T, query string) {
		r := valid.Clone(t.Context())
		r.URL.RawQuery = query
		if request, err := verifier.Verify(r, ""); err != nil {
			wantRefusal(t, err)
		} else if !request.Anonymous() {
			equal(t, request.Query.Encode(), "partNumber=1&uploadId=u")
		}
	})
}

func FuzzParseQuery(f *testing.F) {
	f.Add("a=2&a=%c3%A9&b;c=d+e&&=f&g")
	f.Add("a=%")
	f.Fuzz(func(t *testing.T, raw string) {
		if raw == "" || strings.Count(raw, "&") >= 1024 {
			t.Skip()
		}
		got, err := auth.ParseQuery(raw)
		want, wantErr := url.ParseQuery(strings.ReplaceAll(raw, ";", "%3B"))
		equal(t, err != nil, wantErr != nil)
		if err != nil {
			wantRefusal(t, err)
			return
		}
		for _, values := range want {
			slices.SortFunc(values, func(a, b string) int {
				escape := func(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }
				return strings.Compare(escape(a), escape(b))
			})
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func FuzzChunks(f *testing.F) {
	for i, mode := range chunkedModes {
		f.Add(uint8(i), wireOf(f, chunkedRequest(f, mode, "first", "second")))
	}
	f.Fuzz(func(t *testing.T, index uint8, wire string) {
		mode := chunkedModes[int(index)%len(chunkedModes)]
		got := read(withWire(chunkedRequest(t, mode, "first", "second"), wire))
		switch {
		case got.err != nil:
			wantRefusal(t, got.err)
		case mode == unsignedTrailer:
			equal(t, len(got.data), len("firstsecond"))
			equal(t, got.body.Checksum().Matches(checksumOf(auth.CRC32, got.data)), true)
		default:
			equal(t, got.data, "firstsecond")
		}
	})
}
