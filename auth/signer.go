package auth

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Signer signs requests with Signature V4.
type Signer struct {
	AccessKey string
	Secret    string
	Region    string // empty means us-east-1
}

// Sign signs r as of now, in the Authorization header. body must be the bytes
// that r will send. The signature covers the method, host, path, query and
// body, and the Content-Type, Content-MD5 and x-amz-* headers. It fails only if
// [ParseQuery] refuses the query.
func (s Signer) Sign(r *http.Request, body []byte, now time.Time) error {
	digest := sha256.Sum256(body)
	return s.signHeaders(r, hex.EncodeToString(digest[:]), now.UTC())
}

// SignStream is Sign for a body that is not in memory. The signature covers the
// body only through a checksum in the headers, if there is one.
func (s Signer) SignStream(r *http.Request, now time.Time) error {
	return s.signHeaders(r, unsignedPayload, now.UTC())
}

func (s Signer) signHeaders(r *http.Request, payloadHash string, now time.Time) error {
	query, err := ParseQuery(r.URL.RawQuery)
	if err != nil {
		return fmt.Errorf("auth: sign request: %w", err)
	}
	r.Header.Set(contentSHA256Header, payloadHash)
	r.Header.Set(dateHeader, now.Format(timestampLayout))
	canonical := canonicalRequest{raw: r, query: query, header: r.Header, signedHeaders: headersToSign(r.Header), payloadHash: payloadHash}
	r.Header.Set("Authorization", fmt.Sprintf("%s Credential=%s, SignedHeaders=%s, Signature=%s",
		algorithmV4, s.credential(now), strings.Join(canonical.signedHeaders, ";"), s.signature(&canonical, now)))
	return nil
}

// Presign puts a signature in r's URL, so that whoever has that can make the
// request, with any body, for a lifetime of a second to a week. The headers that
// Sign covers must be sent with it.
func (s Signer) Presign(r *http.Request, now time.Time, lifetime time.Duration) error {
	if lifetime < time.Second || lifetime > maxLifetime {
		return fmt.Errorf("auth: a presigned URL lasts from a second to a week, not %v", lifetime)
	}
	query, err := ParseQuery(r.URL.RawQuery)
	if err != nil {
		return fmt.Errorf("auth: presign request: %w", err)
	}
	now = now.UTC()
	canonical := canonicalRequest{raw: r, query: url.Values{}, header: r.Header, signedHeaders: headersToSign(r.Header), payloadHash: unsignedPayload}
	maps.Copy(canonical.query, query)
	canonical.query.Set("X-Amz-Algorithm", algorithmV4)
	canonical.query.Set("X-Amz-Credential", s.credential(now))
	canonical.query.Set("X-Amz-Date", now.Format(timestampLayout))
	canonical.query.Set("X-Amz-Expires", strconv.Itoa(int(lifetime/time.Second)))
	canonical.query.Set("X-Amz-SignedHeaders", strings.Join(canonical.signedHeaders, ";"))
	r.URL.RawQuery = string(canonical.appendQuery(nil)) + "&X-Amz-Signature=" + s.signature(&canonical, now)
	return nil
}

func (s Signer) scope(now time.Time) scope {
	return scope{day: now.Format(dayLayout), region: cmp.Or(s.Region, "us-east-1")}
}

func (s Signer) credential(now time.Time) string {
	scope := s.scope(now)
	return s.AccessKey + "/" + scope.day + "/" + scope.region + scopeSuffix
}

func (s Signer) signature(canonical *canonicalRequest, now time.Time) string {
	scope := s.scope(now)
	signature := new(signingBuffer).signRequest(deriveKey(s.Secret, scope), now, scope, canonical)
	return string(signature[:])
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
