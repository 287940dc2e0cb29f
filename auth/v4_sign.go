package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"hash"
	"time"
)

// A signingBuffer computes V4 signatures, and allocates nothing when it is reused.
type signingBuffer struct {
	text []byte // the last string that was signed
	key  signingKey
	mac  hash.Hash // keyed with key
	sum  [sha256.Size]byte
}

// signature is an HMAC in lower-case hexadecimal.
type signature [2 * sha256.Size]byte

// matches compares in constant time.
func (s signature) matches(provided string) bool {
	var other signature
	copy(other[:], provided)
	return len(provided) == len(s) && subtle.ConstantTimeCompare(s[:], other[:]) == 1
}

// signRequest signs this string:
//
//	AWS4-HMAC-SHA256
//	20130524T000000Z
//	20130524/us-east-1/s3/aws4_request
//	<SHA-256 of the canonical request>
func (w *signingBuffer) signRequest(key signingKey, signedAt time.Time, scope scope, request *canonicalRequest) signature {
	w.text = request.appendTo(w.text[:0])
	digest := sha256.Sum256(w.text)
	w.begin(algorithmV4, signedAt, scope)
	w.text = hex.AppendEncode(w.text, digest[:])
	return w.sign(key)
}

// begin starts a string to sign with the three lines that they all share.
func (w *signingBuffer) begin(algorithm string, signedAt time.Time, scope scope) {
	text := append(append(w.text[:0], algorithm...), '\n')
	text = append(signedAt.AppendFormat(text, timestampLayout), '\n')
	text = append(append(text, scope.day...), '/')
	w.text = append(append(text, scope.region...), scopeSuffix+"\n"...)
}

func (w *signingBuffer) sign(key signingKey) signature {
	if w.mac == nil || w.key != key {
		w.key = key
		w.mac = hmac.New(sha256.New, w.key[:])
	}
	w.mac.Reset()
	w.mac.Write(w.text)
	var result signature
	hex.Encode(result[:], w.mac.Sum(w.sum[:0]))
	return result
}
