package auth

import (
	"net/http"
	"net/url"
	"time"
)

// The values of [Request.AuthType].
const (
	authTypeHeader = "REST-HEADER"
	authTypeQuery  = "REST-QUERY-STRING"
	authTypeForm   = "POST"
)

// Request is a request that passed [Verifier.Verify] or [Verifier.VerifyForm].
type Request struct {
	// AccessKey signed the request. It is empty if nobody did.
	AccessKey string
	// Principal is that key's [Key.Principal].
	Principal any
	// AuthType says where the signature was: "REST-HEADER", "REST-QUERY-STRING"
	// or "POST". It is empty if there was none.
	AuthType string
	// SignatureVersion is "AWS" for V2 and "AWS4-HMAC-SHA256" for V4. It is empty
	// if there was no signature.
	SignatureVersion string
	// SignedAt is when the signer says that it signed, which can be ahead of the
	// clock. It is zero if unknown, as for V2's presigned URLs and forms.
	SignedAt time.Time
	// Query holds the operation's parameters, as [ParseQuery] gives them, less
	// the credentials and the x-amz-* parameters.
	//
	// Signature V2 cannot cover the parameters that filter and page a listing,
	// such as prefix. Every other parameter must be signed.
	Query url.Values
	// Header holds the headers and the query's x-amz-* parameters. A header
	// sent on several lines is joined with commas, as it is for the signature,
	// so Get returns all of it. If the request is signed, so is every x-amz-*
	// entry. The map may be the http.Request's own: do not change it.
	Header http.Header

	raw     *http.Request // nil for a form
	payload payload
	chain   *signatureChain // set if the payload's chunks are signed
}

// Anonymous reports whether the request carried no credentials.
func (r *Request) Anonymous() bool { return r.AccessKey == "" }

func (r *Request) signedBy(accessKey string, key Key, version string, at time.Time) {
	r.AccessKey, r.Principal, r.SignatureVersion, r.SignedAt = accessKey, key.Principal, version, at
}

// removeSignatureParts takes out the parameters and headers that only the signature needed.
func (r *Request) removeSignatureParts(scheme scheme) {
	if len(r.Query) == 0 {
		return
	}
	if scheme == presignedV4 && r.hasPlaceholderChecksum() {
		// Header is a copy, since the checksum was merged into it.
		r.Header.Del(CRC32.Header())
		r.Header.Del(sdkAlgorithmHeader)
	}
	for name := range r.Query {
		if isAmz(name) || scheme.isCredentialParameter(name) || scheme == presignedV2 && isHeaderCopyV2(name) {
			delete(r.Query, name)
		}
	}
}

// hasPlaceholderChecksum spots the JavaScript SDK's habit of presigning a PUT
// with the CRC32 of the body that it has at the time, which is none.
func (r *Request) hasPlaceholderChecksum() bool {
	const emptyCRC32 = "AAAAAA=="
	return r.raw.Method == http.MethodPut &&
		r.Header.Get("X-Amz-Checksum-Crc32") == emptyCRC32 &&
		r.raw.Header["X-Amz-Checksum-Crc32"] == nil
}
