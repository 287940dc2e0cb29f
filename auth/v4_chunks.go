package auth

import (
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"time"
)

const emptySHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

// signatureChain verifies the chunks of a body. Each signature covers the one
// before it, back to the request's own, so no chunk can be dropped, repeated,
// moved or borrowed from another request. The string to sign is:
//
//	AWS4-HMAC-SHA256-PAYLOAD      or AWS4-HMAC-SHA256-TRAILER
//	<timestamp>
//	<scope>
//	<previous signature>
//	<SHA-256 of nothing>          absent for the trailer
//	<SHA-256 of the data>
type signatureChain struct {
	data hash.Hash // of the bytes that the next signature covers

	accessKey string
	key       signingKey
	signedAt  time.Time
	scope     scope
	previous  signature
	buffer    signingBuffer
}

func newSignatureChain(claim *claimV4, key signingKey) *signatureChain {
	chain := &signatureChain{
		data:      sha256.New(),
		accessKey: claim.accessKey,
		key:       key,
		signedAt:  claim.signedAt,
		scope:     claim.scope,
	}
	copy(chain.previous[:], claim.signature)
	return chain
}

func (c *signatureChain) verifyChunk(provided string) error {
	return c.verify(algorithmV4+"-PAYLOAD", emptySHA256+"\n", provided)
}

func (c *signatureChain) verifyTrailer(provided string) error {
	return c.verify(algorithmV4+"-TRAILER", "", provided)
}

func (c *signatureChain) verify(algorithm, extraLine, provided string) error {
	buffer := &c.buffer
	buffer.begin(algorithm, c.signedAt, c.scope)
	buffer.text = append(append(buffer.text, c.previous[:]...), '\n')
	buffer.text = append(buffer.text, extraLine...)
	buffer.text = hex.AppendEncode(buffer.text, c.data.Sum(buffer.sum[:0]))
	expected := buffer.sign(c.key)
	if !expected.matches(provided) {
		return signatureMismatch(c.accessKey, string(buffer.text), provided)
	}
	c.previous = expected
	c.data.Reset()
	return nil
}
