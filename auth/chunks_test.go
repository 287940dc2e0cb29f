package auth_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/flatstore/flatstore/auth"
)

var chunkedModes = []string{unsignedTrailer, signedChunks, signedTrailer}

// chunkSigner continues a request's signature over chunks of any size, which
// the SDKs' signers do not offer.
type chunkSigner struct{ previous string }

func newChunkSigner(r *http.Request) *chunkSigner {
	_, seed, _ := strings.Cut(r.Header.Get("Authorization"), "Signature=")
	return &chunkSigner{seed}
}

func (s *chunkSigner) sign(kind, hashes string) string {
	text := "AWS4-HMAC-SHA256-" + kind + "\n20130524T000000Z\n20130524/us-east-1/s3/aws4_request\n" + s.previous + "\n" + hashes
	key := []byte("AWS4" + secret)
	for _, step := range []string{"20130524", region, "s3", "aws4_request", text} {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(step))
		key = mac.Sum(nil)
	}
	s.previous = hex.EncodeToString(key)
	return s.previous
}

func (s *chunkSigner) extension(dataHash string) string {
	return ";chunk-signature=" + s.sign("PAYLOAD", hexSHA256("")+"\n"+dataHash)
}

// chunkedRequest has no Content-Encoding, and no Content-Length to give away a
// body that was cut short.
func chunkedRequest(t testing.TB, mode string, chunks ...string) *http.Request {
	data := strings.Join(chunks, "")
	r := put(t, "", "X-Amz-Decoded-Content-Length", strconv.Itoa(len(data)))
	if mode != signedChunks {
		r.Header.Set("X-Amz-Trailer", "x-amz-checksum-crc32")
	}
	r.ContentLength = -1
	signer := newChunkSigner(sdkSign(t, r, mode, exampleTime))
	var wire strings.Builder
	for _, chunk := range append(chunks, "") {
		fmt.Fprintf(&wire, "%x", len(chunk))
		if mode != unsignedTrailer {
			wire.WriteString(signer.extension(hexSHA256(chunk)))
		}
		wire.WriteString("\r\n")
		if chunk != "" {
			wire.WriteString(chunk + "\r\n")
		}
	}
	trailer := "x-amz-checksum-crc32:" + checksumOf(auth.CRC32, data).String()
	if mode != signedChunks {
		wire.WriteString(trailer + "\r\n")
	}
	if mode == signedTrailer {
		wire.WriteString("x-amz-trailer-signature:" + signer.sign("TRAILER", hexSHA256(trailer+"\n")) + "\r\n")
	}
	return withWire(r, wire.String()+"\r\n")
}

func withWire(r *http.Request, wire string) *http.Request {
	r.Body = io.NopCloser(strings.NewReader(wire))
	return r
}

func wireOf(t testing.TB, r *http.Request) string {
	wire, err := io.ReadAll(r.Body)
	must(t, err)
	return string(wire)
}

func TestChunksDecodeHoweverTheyArriveOrAreRead(t *testing.T) {
	chunks := []string{"a", "0\r\n\r\n", strings.Repeat("b", 9000), "c"}
	for _, mode := range chunkedModes {
		for _, arrive := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader} {
			r := chunkedRequest(t, mode, chunks...)
			r.Body = io.NopCloser(arrive(r.Body))
			must(t, iotest.TestReader(open(t, r), []byte(strings.Join(chunks, ""))))
		}
		read(chunkedRequest(t, mode)).wantSigned(t, "")
	}
}

func TestTruncationAtAnyByteIsAnError(t *testing.T) {
	check := func(r *http.Request, wire string) {
		must(t, read(withWire(r, wire)).err)
		for cut := range len(wire) {
			code := wantRefusal(t, read(withWire(r, wire[:cut])).err).Code
			if code != "IncompleteBody" && code != "MalformedTrailerError" {
				t.Fatalf("%q gave %s", wire[:cut], code)
			}
		}
	}
	for _, mode := range chunkedModes {
		r := chunkedRequest(t, mode, "first", "second")
		check(r, wireOf(t, r))
	}
	// With no declared size, only the framing can tell.
	check(put(t, "", "X-Amz-Content-Sha256", unsignedTrailer), "1\r\na\r\n2\r\nbc\r\n0\r\n\r\n")
	check(put(t, "", "X-Amz-Content-Sha256", unsignedTrailer, "X-Amz-Trailer", "x-amz-checksum-crc32"),
		"0\r\nx-amz-checksum-crc32:AAAAAA==\n\r\n\r\n")
}

func TestCorruptionOfAnyByteIsAnError(t *testing.T) {
	for _, mode := range chunkedModes {
		r := chunkedRequest(t, mode, "first", "second")
		wire := wireOf(t, r)
		for i := range len(wire) {
			corrupt := []byte(wire)
			corrupt[i] ^= 0x10
			body := open(t, withWire(r, string(corrupt)))
			if _, err := io.ReadFull(body, make([]byte, body.Size())); err == nil {
				t.Fatalf("accepted %q", corrupt)
			}
		}
	}
}

func TestSignedChunksCannotBeRearranged(t *testing.T) {
	r := chunkedRequest(t, signedChunks, "aaaa", "bbbb")
	lines := strings.SplitAfter(wireOf(t, r), "\r\n")
	first, second, end := lines[0]+lines[1], lines[2]+lines[3], lines[4]+lines[5]
	foreign := wireOf(t, chunkedRequest(t, signedChunks, "aaaa"))
	for _, wire := range []string{second + first + end, first + first + end, first + end, foreign} {
		wantCode(t, read(withWire(r, wire)).err, "SignatureDoesNotMatch")
	}
	wantCode(t, read(withWire(r, "8\r\naaaabbbb\r\n0\r\n\r\n")).err, "InvalidRequest")
}

func TestChunkMismatchHidesTheExpectedSignature(t *testing.T) {
	r := chunkedRequest(t, signedChunks, "data")
	wire := wireOf(t, r)
	expected := strings.TrimPrefix(wire, "4;chunk-signature=")[:64]
	refusal := wantCode(t, read(withWire(r, strings.Replace(wire, expected, "0", 1))).err, "SignatureDoesNotMatch")
	if shown := fmt.Sprint(refusal); strings.Contains(shown, expected) {
		t.Errorf("the expected signature appears in %q", shown)
	}
}

func TestBadFramingAndTrailers(t *testing.T) {
	const data, trailer = "4\r\ndata\r\n0\r\n", "x-amz-checksum-crc32:rfPzYw==\r\n"
	r := chunkedRequest(t, unsignedTrailer, "data")
	must(t, read(withWire(r, data+"X-Amz-Checksum-CRC32: rfPzYw==\r\n\r\n")).err)
	for code, wires := range map[string][]string{
		"BadDigest":      {data + "x-amz-checksum-crc32:AAAAAA==\r\n\r\n"},
		"IncompleteBody": {"3\r\ndat\r\n0\r\n" + trailer + "\r\n", "5\r\ndatas\r\n0\r\n", "3\r\ndata\r\n", "7fffffffffffffff\r\ndata!"},
		"InvalidRequest": {"data\r\n", "-4\r\n", "+4\r\n", "0x4\r\n", "4\ndata", "\r\n", "8000000000000000\r\n", strings.Repeat("0", 1<<20)},
		"MalformedTrailerError": {
			data + "\r\n",
			data + "x-amz-checksum-crc32c:rfPzYw==\r\n\r\n",
			data + "x-amz-checksum-crc32:short\r\n\r\n",
			data + "x-amz-checksum-crc32:rfPzYw==-1\r\n\r\n",
			data + trailer + trailer + "\r\n",
			data + trailer + "x-amz-acl:public-read\r\n\r\n",
			data + trailer + "\r\nmore",
			data + strings.Repeat("x", 1<<20),
		},
	} {
		for _, wire := range wires {
			source := strings.NewReader(wire)
			r.Body = io.NopCloser(source)
			t.Run(fmt.Sprintf("%.60q", wire), func(t *testing.T) { wantCode(t, read(r).err, code) })
			if taken := len(wire) - source.Len(); taken > 16<<10 {
				t.Errorf("read %d bytes of bad framing", taken)
			}
		}
	}
}

// zeros is endless, and counts the bytes that it puts straight into target.
type zeros struct {
	target      []byte
	directBytes int64
}

func (z *zeros) Read(p []byte) (int, error) {
	clear(p)
	if len(z.target) > 0 && &p[0] == &z.target[0] {
		z.directBytes += int64(len(p))
	}
	return len(p), nil
}

func TestHugeChunkStreamsIntoTheCallersBuffer(t *testing.T) {
	const size = 100 << 20
	hash := sha256.New()
	_, err := io.CopyN(hash, &zeros{}, size)
	must(t, err)
	r := sdkSign(t, put(t, "", "X-Amz-Decoded-Content-Length", strconv.Itoa(size)), signedChunks, exampleTime)
	signer, source := newChunkSigner(r), &zeros{target: make([]byte, 1<<20)}
	r.Body = io.NopCloser(io.MultiReader(
		strings.NewReader(fmt.Sprintf("%x%s\r\n", size, signer.extension(hex.EncodeToString(hash.Sum(nil))))),
		io.LimitReader(source, size),
		strings.NewReader("\r\n0"+signer.extension(hexSHA256(""))+"\r\n\r\n")))

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	copied, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, open(t, r), source.target)
	runtime.ReadMemStats(&after)
	must(t, err)
	equal(t, copied, size)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 4<<20 || source.directBytes < size-8192 {
		t.Errorf("allocated %d bytes, and read %d without a copy", allocated, source.directBytes)
	}
}
