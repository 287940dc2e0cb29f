package auth

import (
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// claimV2 is what a request says of its V2 signature.
type claimV2 struct {
	accessKey string
	signature string
	dateLine  string    // of the string to sign
	signedAt  time.Time // zero in a presigned URL
}

func (v *Verifier) verifyV2(request *Request, scheme scheme, hostBucket string) error {
	precheck := v.precheckHeaderV2
	if scheme == presignedV2 {
		precheck = v.precheckQueryV2
	}
	claim, err := precheck(request)
	if err != nil {
		return err
	}
	subresources, err := subresourcesV2(request.Query, scheme)
	if err != nil {
		return err
	}
	key, err := v.lookup(request.raw.Context(), claim.accessKey)
	if err != nil {
		return err
	}
	method, paths := request.raw.Method, pathsV2(request.raw.URL, hostBucket)
	for _, path := range paths {
		if claim.matches(key.Secret, claim.stringToSign(method, request.Header, path+subresources)) {
			request.signedBy(claim.accessKey, key, algorithmV2, claim.signedAt)
			return nil
		}
	}
	shown := claim.stringToSign(method, redact(request.Header), paths[0]+subresources)
	return signatureMismatch(claim.accessKey, string(shown), claim.signature)
}

// precheckHeaderV2 parses "AWS <access key>:<signature>" and checks the time.
func (v *Verifier) precheckHeaderV2(request *Request) (claimV2, error) {
	credentials := strings.TrimPrefix(request.Header.Get("Authorization"), "AWS ")
	colon := strings.LastIndexByte(credentials, ':')
	if colon <= 0 || colon == len(credentials)-1 {
		return claimV2{}, invalidArgument.errorf("The Authorization header must have the form AWS ACCESS-KEY:SIGNATURE.").
			with("ArgumentName", "Authorization")
	}
	claim := claimV2{accessKey: credentials[:colon], signature: credentials[colon+1:]}
	// x-amz-date replaces Date, and is signed among the other x-amz-* headers.
	if len(request.Header[dateHeader]) == 0 {
		claim.dateLine = request.Header.Get("Date")
	}
	var err error
	if claim.signedAt, err = requestTime(request.Header); err != nil {
		return claim, err
	}
	return claim, checkSkew(claim.signedAt, v.config.Now())
}

// precheckQueryV2 parses a presigned URL and checks its expiry. The URL does not
// say when it was made, so its lifetime cannot be limited as V4's is.
func (v *Verifier) precheckQueryV2(request *Request) (claimV2, error) {
	query := request.Query
	if err := presignedV2.requireParameters(query, accessDenied); err != nil {
		return claimV2{}, err
	}
	claim := claimV2{accessKey: query.Get("AWSAccessKeyId"), signature: query.Get("Signature"), dateLine: query.Get("Expires")}
	expiresUnix, err := strconv.ParseInt(claim.dateLine, 10, 64)
	if err != nil {
		return claim, accessDenied.errorf("Expires must be in seconds since 1970, not %.64q.", claim.dateLine)
	}
	return claim, checkExpiry(expiresUnix, v.config.Now())
}

// stringToSign writes the request out:
//
//	PUT
//	<Content-MD5>
//	<Content-Type>
//	<Date or Expires>
//	x-amz-meta-a:1                a line for each x-amz-* header, sorted
//	/bucket/key?partNumber=1&uploadId=x
func (c claimV2) stringToSign(method string, header http.Header, resource string) []byte {
	lines := []string{method, header.Get("Content-Md5"), header.Get("Content-Type"), c.dateLine}
	var names []string
	for name := range header {
		if isAmz(name) {
			names = append(names, strings.ToLower(name))
		}
	}
	slices.Sort(names)
	for _, name := range names {
		lines = append(lines, name+":"+header.Get(name))
	}
	return []byte(strings.Join(append(lines, resource), "\n"))
}

func (c claimV2) matches(secret string, stringToSign []byte) bool {
	mac := hmac.New(sha1.New, []byte(secret))
	mac.Write(stringToSign)
	return hmac.Equal(base64.StdEncoding.AppendEncode(nil, mac.Sum(nil)), []byte(c.signature))
}
