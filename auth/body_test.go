package auth_test

import (
	"crypto/md5"
	"encoding/base64"
	"errors"
	"io"
	"math"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/flatstore/flatstore/auth"
)

func put(t testing.TB, body string, headers ...string) *http.Request {
	return newRequest(t, "PUT", "/bucket/key", body, headers...)
}

func open(t testing.TB, r *http.Request) *auth.Body {
	t.Helper()
	body, err := mustVerify(t, r).Body(auth.BodyOptions{})
	must(t, err)
	return body
}

func TestHeaderChecksumsAreVerified(t *testing.T) {
	for _, algorithm := range algorithms {
		for _, payloadHash := range []string{unsignedPayload, hexSHA256("data")} {
			claim := func(data string) outcome {
				return read(put(t, "data", algorithm.Header(), checksumOf(algorithm, data).String(), "X-Amz-Content-Sha256", payloadHash))
			}
			good, bad := claim("data"), claim("date")
			must(t, good.err)
			equal(t, good.body.Checksum().Matches(checksumOf(algorithm, "data")), true)
			wantCode(t, bad.err, "BadDigest")
			equal(t, len(bad.body.Checksum().Digest), 0)
		}
	}
}

func TestPayloadHashIsVerified(t *testing.T) {
	for _, data := range []string{"", "date"} {
		wantCode(t, read(sdkSign(t, put(t, data), hexSHA256("data"), exampleTime)).err, "XAmzContentSHA256Mismatch")
	}
}

func TestReadingExactlySizeBytesStillFails(t *testing.T) {
	body := open(t, put(t, "date", "X-Amz-Content-Sha256", hexSHA256("data")))
	_, err := io.ReadFull(body, make([]byte, body.Size()))
	wantCode(t, err, "XAmzContentSHA256Mismatch")
	for _, size := range []int{0, 8} {
		n, again := body.Read(make([]byte, size))
		equal(t, n, 0)
		equal(t, again, err)
	}
}

func TestBodyOfTheWrongLength(t *testing.T) {
	for _, length := range []int64{0, 3, 5} {
		r := put(t, "data")
		r.ContentLength = length
		wantCode(t, read(r).err, "IncompleteBody")
	}
}

func TestTransportErrorsStayReachable(t *testing.T) {
	reset := errors.New("connection reset")
	for cause, code := range map[error]string{os.ErrDeadlineExceeded: "RequestTimeout", reset: "IncompleteBody", io.ErrUnexpectedEOF: "IncompleteBody"} {
		for _, r := range []*http.Request{put(t, "some data"), chunkedRequest(t, signedTrailer, "some data")} {
			wire := wireOf(t, r)
			for cut := range len(wire) + 1 {
				r.Body = io.NopCloser(io.MultiReader(strings.NewReader(wire[:cut]), iotest.ErrReader(cause)))
				err := read(r).err
				wantCode(t, err, code)
				equal(t, errors.Is(err, cause), !errors.Is(cause, io.ErrUnexpectedEOF))
			}
		}
	}
}

func TestChoiceOfAlgorithm(t *testing.T) {
	for _, test := range []struct {
		headers            []string
		declared, computed auth.Algorithm
	}{
		{nil, 0, auth.CRC64NVME},
		{[]string{"X-Amz-Checksum-Mode", "ENABLED", "X-Amz-Checksum-Type", "COMPOSITE", "X-Amz-Checksum-Algorithm", "SHA1"}, 0, auth.CRC64NVME},
		{[]string{"X-Amz-Sdk-Checksum-Algorithm", "crc32c"}, 0, auth.CRC32C},
		{[]string{"X-Amz-Checksum-Sha1", checksumOf(auth.SHA1, "data").String()}, auth.SHA1, auth.SHA1},
	} {
		got := receive(verifierAt(exampleTime), put(t, "data", test.headers...), auth.BodyOptions{DefaultAlgorithm: auth.CRC64NVME})
		must(t, got.err)
		equal(t, got.body.Declared().Algorithm, test.declared)
		equal(t, got.body.Checksum().Matches(checksumOf(test.computed, "data")), true)
	}
	equal(t, read(put(t, "data")).body.Checksum().Algorithm, 0)
}

func TestObjectChecksumIsNotHeldAgainstTheBody(t *testing.T) {
	for _, value := range []string{"AAAAAQ==", "AAAAAQ==-3"} {
		got := receive(verifierAt(exampleTime), put(t, "<xml/>", "X-Amz-Checksum-Crc32", value), auth.BodyOptions{ObjectChecksum: true})
		must(t, got.err)
		equal(t, got.body.Declared().String(), value)
	}
}

func TestBadBodyHeadersAreRefusedBeforeReading(t *testing.T) {
	const crc, mode, trailer = "AAAAAA==", "X-Amz-Content-Sha256", "X-Amz-Trailer"
	for code, cases := range map[string][][]string{
		"InvalidDigest":   {{"Content-Md5", ""}, {"Content-Md5", crc}, {"Content-Md5", "not base64"}},
		"BadDigest":       {{"X-Amz-Checksum-Crc32", crc, "X-Amz-Sdk-Checksum-Algorithm", "SHA1"}},
		"InvalidArgument": {{mode, unsignedTrailer, "X-Amz-Decoded-Content-Length", "-1"}},
		"InvalidRequest": {
			{"X-Amz-Checksum-Crc32", crc, "X-Amz-Checksum-Crc32c", crc},
			{"X-Amz-Checksum-Crc32", crc, "X-Amz-Checksum-Crc32", crc},
			{"X-Amz-Checksum-Crc32", crc + "-2"},
			{"X-Amz-Checksum-Crc32", ""},
			{"X-Amz-Checksum-Sha256", crc},
			{"X-Amz-Checksum-Xxhash64", crc},
			{"X-Amz-Sdk-Checksum-Algorithm", "ADLER32"},
			{trailer, "x-amz-checksum-crc32"},
			{mode, unsignedTrailer, trailer, "x-amz-checksum-crc32", "X-Amz-Checksum-Crc32", crc},
			{mode, unsignedTrailer, trailer, "x-amz-checksum-crc32,x-amz-checksum-sha1"},
			{mode, unsignedTrailer, trailer, "x-amz-meta-a"},
		},
	} {
		for _, headers := range cases {
			_, err := mustVerify(t, put(t, "", headers...)).Body(auth.BodyOptions{})
			t.Run(strings.Join(headers, " "), func(t *testing.T) { wantCode(t, err, code) })
		}
	}
}

func TestReadAllChecksContentMD5AndChecksum(t *testing.T) {
	digest := md5.Sum([]byte("data"))
	for name, value := range map[string]string{
		"Content-Md5":          base64.StdEncoding.EncodeToString(digest[:]),
		"X-Amz-Checksum-Crc32": checksumOf(auth.CRC32, "data").String(),
	} {
		for _, limit := range []int64{4, math.MaxInt64} {
			data, err := open(t, put(t, "data", name, value)).ReadAll(limit)
			must(t, err)
			equal(t, string(data), "data")
			_, err = open(t, put(t, "date", name, value)).ReadAll(limit)
			wantCode(t, err, "BadDigest")
		}
	}
	streamed := read(put(t, "date", "Content-Md5", base64.StdEncoding.EncodeToString(digest[:])))
	must(t, streamed.err)
	equal(t, [md5.Size]byte(streamed.body.ContentMD5()), digest)
}

func TestReadAllStopsAtItsLimit(t *testing.T) {
	for length, wantRead := range map[int64]int{100: 0, -1: 11} {
		source := strings.NewReader(strings.Repeat("x", 100))
		r := put(t, "")
		r.Body, r.ContentLength = io.NopCloser(source), length
		_, err := open(t, r).ReadAll(10)
		wantCode(t, err, "MaxMessageLengthExceeded")
		equal(t, 100-source.Len(), wantRead)
	}
}
