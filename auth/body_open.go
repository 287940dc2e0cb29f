package auth

import (
	"cmp"
	"crypto/sha256"
	"net/http"
)

// BodyOptions tells [Request.Body] what the operation expects.
type BodyOptions struct {
	// DefaultAlgorithm is computed if the request names no algorithm.
	DefaultAlgorithm Algorithm
	// ObjectChecksum says that an x-amz-checksum-* header describes the object
	// and not this body, as in CompleteMultipartUpload. [Body.Declared] then
	// returns it unchecked.
	ObjectChecksum bool
}

// Body validates the headers that describe the body, and returns its reader.
// It reads nothing yet. Call it once for a request.
func (r *Request) Body(options BodyOptions) (*Body, error) {
	if r.raw == nil {
		return nil, invalidRequest.errorf("A form's file is not the body of a request.")
	}
	body := &Body{source: r.raw.Body, payload: &r.payload}
	if r.raw.Body == nil {
		body.source = http.NoBody
	}
	var err error
	if body.size, err = r.decodedSize(); err != nil {
		return nil, err
	}
	if body.contentMD5, err = parseContentMD5(r.Header); err != nil {
		return nil, err
	}
	trailer, err := r.trailerAlgorithm()
	if err != nil {
		return nil, err
	}
	if err := body.chooseChecksum(r.Header, trailer, options); err != nil {
		return nil, err
	}
	if r.payload.chunked {
		body.chunks = newChunkReader(body.source, r.chain, r.payload.trailer, trailer)
		body.source = body.chunks
	}
	if r.payload.hashed {
		body.payloadHash = sha256.New()
	}
	// A SHA256 checksum equals the payload hash, so it is not computed twice.
	if algorithm := body.computed.Algorithm; algorithm != 0 && (algorithm != SHA256 || !r.payload.hashed) {
		body.checksumHash = algorithm.New()
	}
	return body, nil
}

// chooseChecksum settles which checksum to compute and what it must equal.
func (b *Body) chooseChecksum(header http.Header, trailer Algorithm, options BodyOptions) (err error) {
	if b.declared, err = headerChecksum(header); err != nil {
		return err
	}
	if options.ObjectChecksum {
		b.computed.Algorithm = cmp.Or(trailer, options.DefaultAlgorithm)
		return nil
	}
	switch {
	case b.declared.Parts != 0:
		return invalidChecksum(b.declared.Algorithm)
	case trailer != 0 && b.declared.Algorithm != 0:
		return multipleChecksums()
	case trailer != 0:
		b.declared.Algorithm = trailer
	}
	named, err := sdkAlgorithm(header, b.declared.Algorithm)
	b.computed.Algorithm = cmp.Or(b.declared.Algorithm, named, options.DefaultAlgorithm)
	b.expected = b.declared.Digest
	return err
}
