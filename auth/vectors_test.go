package auth_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/auth"
)

// The requests and signatures here are the worked examples of the S3 documentation.

const exampleHost = "https://examplebucket.s3.amazonaws.com"

func exampleV4(t *testing.T, r *http.Request, payloadHash, signedHeaders, signature string) *http.Request {
	t.Helper()
	r.Header.Set("X-Amz-Date", "20130524T000000Z")
	r.Header.Set("X-Amz-Content-Sha256", payloadHash)
	r.Header.Set("Authorization", "AWS4-HMAC-SHA256 Credential="+accessKey+
		"/20130524/us-east-1/s3/aws4_request,SignedHeaders="+signedHeaders+",Signature="+signature)
	return r
}

func TestPublishedV4HeaderExamples(t *testing.T) {
	const basic = "host;x-amz-content-sha256;x-amz-date"
	for _, example := range []struct {
		method, target, body     string
		headers                  []string
		signedHeaders, signature string
	}{
		{
			"GET", "/test.txt", "", []string{"Range", "bytes=0-9"},
			"host;range;x-amz-content-sha256;x-amz-date",
			"f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41",
		},
		{
			"PUT", "/test$file.text", "Welcome to Amazon S3.",
			[]string{"Date", "Fri, 24 May 2013 00:00:00 GMT", "X-Amz-Storage-Class", "REDUCED_REDUNDANCY"},
			"date;" + basic + ";x-amz-storage-class",
			"98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd",
		},
		{"GET", "?lifecycle", "", nil, basic, "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543"},
		{"GET", "?max-keys=2&prefix=J", "", nil, basic, "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"},
	} {
		r := newRequest(t, example.method, exampleHost+example.target, example.body, example.headers...)
		read(exampleV4(t, r, hexSHA256(example.body), example.signedHeaders, example.signature)).wantSigned(t, example.body)
	}
}

func TestSignerReproducesPublishedSignature(t *testing.T) {
	r := newRequest(t, "GET", exampleHost+"?max-keys=2&prefix=J", "")
	must(t, auth.Signer{AccessKey: accessKey, Secret: secret}.Sign(r, nil, exampleTime.In(time.FixedZone("", -3600))))
	_, signature, _ := strings.Cut(r.Header.Get("Authorization"), "Signature=")
	equal(t, signature, "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7")
}

func TestPublishedV4PresignedExample(t *testing.T) {
	published := exampleHost + "/test.txt?X-Amz-Algorithm=AWS4-HMAC-SHA256" +
		"&X-Amz-Credential=" + accessKey + "%2F20130524%2Fus-east-1%2Fs3%2Faws4_request" +
		"&X-Amz-Date=20130524T000000Z&X-Amz-Expires=86400&X-Amz-SignedHeaders=host" +
		"&X-Amz-Signature=aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404"
	read(newRequest(t, "GET", published, "")).wantSigned(t, "")

	r := newRequest(t, "GET", exampleHost+"/test.txt", "")
	must(t, auth.Signer{AccessKey: accessKey, Secret: secret}.Presign(r, exampleTime, 24*time.Hour))
	equal(t, r.URL.String(), published)
}

func exampleChunks(t *testing.T, first, second, last, trailer string) *http.Request {
	t.Helper()
	body := "10000;chunk-signature=" + first + "\r\n" + strings.Repeat("a", 65536) + "\r\n" +
		"400;chunk-signature=" + second + "\r\n" + strings.Repeat("a", 1024) + "\r\n" +
		"0;chunk-signature=" + last + "\r\n" + trailer + "\r\n"
	return newRequest(t, "PUT", "https://s3.amazonaws.com/examplebucket/chunkObject.txt", body,
		"Content-Encoding", "aws-chunked", "X-Amz-Decoded-Content-Length", "66560", "X-Amz-Storage-Class", "REDUCED_REDUNDANCY")
}

func TestPublishedChunkedExample(t *testing.T) {
	r := exampleChunks(t,
		"ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
		"0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
		"b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9", "")
	exampleV4(t, r, signedChunks,
		"content-encoding;content-length;host;x-amz-content-sha256;x-amz-date;x-amz-decoded-content-length;x-amz-storage-class",
		"4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9")
	read(r).wantSigned(t, strings.Repeat("a", 66560))
}

func TestPublishedTrailerExample(t *testing.T) {
	r := exampleChunks(t,
		"b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
		"1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
		"2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
		"x-amz-checksum-crc32c:sOO8/Q==\r\n"+
			"x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n")
	r.Header.Set("X-Amz-Trailer", "x-amz-checksum-crc32c")
	exampleV4(t, r, signedTrailer,
		"content-encoding;host;x-amz-content-sha256;x-amz-date;x-amz-decoded-content-length;x-amz-storage-class;x-amz-trailer",
		"106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e")
	got := read(r)
	got.wantSigned(t, strings.Repeat("a", 66560))
	equal(t, got.body.Checksum().String(), "sOO8/Q==")
}

func TestPublishedV2Examples(t *testing.T) {
	const host = "https://johnsmith.s3.amazonaws.com"
	signed := func(r *http.Request, at, signature string) *http.Request {
		r.Header.Set("Date", "Tue, 27 Mar 2007 "+at+" +0000")
		r.Header.Set("Authorization", "AWS "+accessKey+":"+signature)
		return r
	}
	for _, r := range []*http.Request{
		signed(newRequest(t, "GET", host+"/photos/puppy.jpg", ""), "19:36:42", "bWq2s1WEIj+Ydj0vQ697zp+IXMU="),
		signed(newRequest(t, "PUT", host+"/photos/puppy.jpg", "", "Content-Type", "image/jpeg"), "21:15:45", "MyyxeRY7whkBe+bq8fHCL/2kKUg="),
		signed(newRequest(t, "GET", host+"/?prefix=photos&max-keys=50&marker=puppy", ""), "19:42:41", "htDYFYduRNen8P9ZfE/s9SuKy0U="),
		signed(newRequest(t, "GET", host+"/?acl", ""), "19:44:46", "c2WLPFtWHVgbEmeEG93a4cG37dM="),
		newRequest(t, "GET", host+"/photos/puppy.jpg?AWSAccessKeyId="+accessKey+"&Signature=NpgCjnDzrM%2BWFzoENXmpNDUsSn8%3D&Expires=1175139620", ""),
	} {
		now, err := time.Parse(time.RFC1123Z, r.Header.Get("Date"))
		if err != nil {
			now = time.Unix(1175139620, 0)
		}
		request, err := verifierAt(now).Verify(r, "johnsmith")
		must(t, err)
		equal(t, request.AccessKey, accessKey)
		_, err = verifierAt(now).Verify(r, "another")
		wantCode(t, err, "SignatureDoesNotMatch")
	}
}
