package auth

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"math"
)

// Body reads a request's body, without its framing, in constant memory.
//
// Read returns io.EOF only once the length, the payload hash, every chunk and
// trailer signature and the checksum have verified. Any other error is an
// [*Error], and every later Read repeats it. If Size is known, the last bytes
// are held back from a body that fails, so io.ReadFull cannot miss the error;
// an empty body still needs one Read.
//
// Read does not check Content-MD5, since a store computes MD5 anyway for the
// ETag: compare that with [Body.ContentMD5]. [Body.ReadAll] does check it.
type Body struct {
	source    io.Reader
	chunks    *chunkReader // the source, if the body is aws-chunked
	size      int64
	readBytes int64
	err       error

	payload      *payload
	payloadHash  hash.Hash
	checksumHash hash.Hash
	contentMD5   []byte
	declared     Checksum
	computed     Checksum
	expected     []byte // the digest from a header
}

// Size returns the decoded length in bytes, or -1 if the request gives none.
func (b *Body) Size() int64 { return b.size }

// ContentMD5 returns the 16 bytes of the Content-MD5 header, or nil.
func (b *Body) ContentMD5() []byte { return b.contentMD5 }

// Declared returns the checksum that the request's headers give, or the zero
// Checksum. If it is to come in a trailer, only its Algorithm is set.
func (b *Body) Declared() Checksum { return b.declared }

// Checksum returns the checksum of the body. Its Algorithm is known from the
// start, and is zero if none is computed. Its Digest is nil until io.EOF.
func (b *Body) Checksum() Checksum { return b.computed }

// Read implements io.Reader.
func (b *Body) Read(p []byte) (int, error) {
	if b.err != nil || len(p) == 0 {
		return 0, b.err
	}
	n, err := b.readData(p)
	if err == nil && b.readBytes == b.size {
		err = b.expectEnd()
	}
	if err == nil {
		return n, nil
	}
	if err == io.EOF { //nolint:errorlint // A wrapped EOF is a failure, not the end.
		if err = b.verify(); err == nil {
			b.err = io.EOF
			return n, io.EOF
		}
	}
	b.err = readFailure(err)
	return 0, b.err
}

func (b *Body) readData(p []byte) (int, error) {
	if b.readBytes == b.size {
		return 0, nil
	}
	if b.size >= 0 {
		p = p[:min(int64(len(p)), b.size-b.readBytes)]
	}
	n, err := b.source.Read(p)
	b.readBytes += int64(n)
	if b.payloadHash != nil {
		b.payloadHash.Write(p[:n])
	}
	if b.checksumHash != nil {
		b.checksumHash.Write(p[:n])
	}
	return n, err
}

// expectEnd returns io.EOF if the source ends cleanly here.
func (b *Body) expectEnd() error {
	if _, err := io.ReadFull(b.source, make([]byte, 1)); err != nil {
		return err
	}
	return incompleteBody.errorf("The body is longer than the %d bytes declared.", b.size)
}

func (b *Body) verify() error {
	if b.readBytes < b.size {
		return incompleteBody.errorf("The body has %d of the %d bytes declared.", b.readBytes, b.size)
	}
	var digest []byte
	if b.payloadHash != nil {
		digest = b.payloadHash.Sum(nil)
		if !bytes.Equal(digest, b.payload.digest[:]) {
			return payloadHashMismatch.errorf("The body does not match x-amz-content-sha256.").
				with("ClientComputedContentSHA256", hex.EncodeToString(b.payload.digest[:])).
				with("S3ComputedContentSHA256", hex.EncodeToString(digest))
		}
	}
	if b.computed.Algorithm == 0 {
		return nil
	}
	if b.checksumHash != nil {
		digest = b.checksumHash.Sum(nil)
	}
	expected := b.expected
	if b.chunks != nil && b.chunks.trailerDigest != nil {
		expected = b.chunks.trailerDigest
	}
	if expected != nil && !bytes.Equal(digest, expected) {
		return badDigest.errorf("The %s you specified did not match the calculated checksum.", b.computed.Algorithm)
	}
	b.computed.Digest = digest
	return nil
}

// readFailure turns the transport's errors into S3's.
func readFailure(err error) *Error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return incompleteBody.errorf("The body ended early.")
	}
	failure := incompleteBody.errorf("The body could not be read to its end.")
	var timeout interface{ Timeout() bool }
	if errors.As(err, &timeout) && timeout.Timeout() {
		failure = requestTimeout.errorf("The body did not arrive in time.")
	}
	failure.cause = err
	return failure
}

// ReadAll reads a small body, such as an XML document, in place of Read, and
// also checks Content-MD5. A body over limitBytes is refused, unread if it
// declares its size.
func (b *Body) ReadAll(limitBytes int64) ([]byte, error) {
	if b.size > limitBytes {
		return nil, tooLong(limitBytes)
	}
	data, err := io.ReadAll(io.LimitReader(b, min(limitBytes, math.MaxInt64-1)+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limitBytes {
		return nil, tooLong(limitBytes)
	}
	if b.contentMD5 == nil {
		return data, nil
	}
	if digest := md5.Sum(data); !bytes.Equal(digest[:], b.contentMD5) {
		return nil, badDigest.errorf("The Content-MD5 you specified did not match the body.").
			with("ExpectedDigest", base64.StdEncoding.EncodeToString(b.contentMD5)).
			with("CalculatedDigest", base64.StdEncoding.EncodeToString(digest[:]))
	}
	return data, nil
}

func tooLong(limitBytes int64) error {
	return messageTooLong.errorf("The body is longer than the limit of %d bytes.", limitBytes)
}
