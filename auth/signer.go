package auth

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// Signer signs requests with Signature V4, in the Authorization header.
type Signer struct {
	AccessKey string
	Secret    string
	Region    string // empty means us-east-1
}

// Sign signs r as of now. body must be the bytes that r will send. The
// signature covers the method, host, path, query and body, and the
// Content-Type, Content-MD5 and x-amz-* headers. It fails only if
// [ParseQuery] refuses the query.
func (s Signer) Sign(r *http.Request, body []byte, now time.Time) error {
	query, err := ParseQuery(r.URL.RawQuery)
	if err != nil {
		return fmt.Errorf("auth: sign request: %w", err)
	}
	now = now.UTC()
	digest := sha256.Sum256(body)
	payloadHash := hex.EncodeToString(digest[:])
	r.Header.Set(contentSHA256Header, payloadHash)
	r.Header.Set(dateHeader, now.Format(timestampLayout))

	canonical := canonicalRequest{
		raw:           r,
		query:         query,
		header:        r.Header,
		signedHeaders: headersToSign(r.Header),
		payloadHash:   payloadHash,
	}
	scope := scope{day: now.Format(dayLayout), region: cmp.Or(s.Region, "us-east-1")}
	signature := new(workspace).signRequest(deriveKey(s.Secret, scope), now, scope, &canonical)
	r.Header.Set("Authorization", fmt.Sprintf("%s Credential=%s/%s/%s%s, SignedHeaders=%s, Signature=%s",
		algorithmV4, s.AccessKey, scope.day, scope.region, scopeSuffix,
		strings.Join(canonical.signedHeaders, ";"), signature[:]))
	return nil
}

func headersToSign(header http.Header) []string {
	names := []string{"host"}
	for name := range header {
		if isAmz(name) || name == "Content-Type" || name == "Content-Md5" {
			names = append(names, strings.ToLower(name))
		}
	}
	slices.Sort(names)
	return names
}
