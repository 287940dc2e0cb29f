package auth

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	maxSignedHeaders = 1024
	maxRegionBytes   = 128
	scopeSuffix      = "/s3/aws4_request"
)

// claimV4 is what a request says of its V4 signature. Nothing in it is proven.
type claimV4 struct {
	accessKey     string
	scope         scope
	signedHeaders []string // lower case, sorted, distinct
	signature     string
	signedAt      time.Time
}

// scope is the day and the region for which a signing key is valid.
type scope struct {
	day, region string
}

// parseHeaderV4 parses an Authorization header. Its fields come in any order.
//
//	AWS4-HMAC-SHA256 Credential=…, SignedHeaders=host;x-amz-date, Signature=…
func parseHeaderV4(header http.Header) (claimV4, error) {
	var credential, signedHeaders, signature string
	fields := strings.TrimPrefix(header.Get("Authorization"), algorithmV4)
	count := 0
	for field := range strings.SplitSeq(fields, ",") {
		count++
		switch name, value, _ := strings.Cut(strings.TrimSpace(field), "="); name {
		case "Credential":
			credential = value
		case "SignedHeaders":
			signedHeaders = value
		case "Signature":
			signature = value
		}
	}
	if count != 3 || credential == "" || signedHeaders == "" || signature == "" {
		return claimV4{}, headerMalformed.errorf("The Authorization header needs Credential, SignedHeaders and Signature, once each.")
	}
	signedAt, err := requestTime(header)
	if err != nil {
		return claimV4{}, err
	}
	claim := claimV4{signature: signature, signedAt: signedAt}
	err = claim.parse(credential, signedHeaders, headerMalformed)
	return claim, err
}

func parseQueryV4(query url.Values) (claimV4, error) {
	if err := presignedV4.requireParameters(query, queryMalformed); err != nil {
		return claimV4{}, err
	}
	switch query.Get("X-Amz-Algorithm") {
	case algorithmV4:
	case algorithmV4A:
		return claimV4{}, unsupportedV4A()
	default:
		return claimV4{}, queryMalformed.errorf("X-Amz-Algorithm must be %s.", algorithmV4)
	}
	signedAt, err := time.Parse(timestampLayout, query.Get("X-Amz-Date"))
	if err != nil {
		return claimV4{}, queryMalformed.errorf("X-Amz-Date must have the form YYYYMMDDTHHMMSSZ.")
	}
	claim := claimV4{signature: query.Get("X-Amz-Signature"), signedAt: signedAt}
	err = claim.parse(query.Get("X-Amz-Credential"), query.Get("X-Amz-SignedHeaders"), queryMalformed)
	return claim, err
}

func (c *claimV4) parse(credential, signedHeaders string, malformed errorCode) error {
	if err := c.parseCredential(credential, malformed); err != nil {
		return err
	}
	return c.parseSignedHeaders(signedHeaders, malformed)
}

// parseCredential works from the right, since an access key may hold a slash.
//
//	<access key>/<YYYYMMDD>/<region>/s3/aws4_request
func (c *claimV4) parseCredential(credential string, malformed errorCode) error {
	rest, ok := strings.CutSuffix(credential, scopeSuffix)
	rest, c.scope.region = cutLastSlash(rest)
	c.accessKey, c.scope.day = cutLastSlash(rest)
	if !ok || c.accessKey == "" || len(c.scope.region) > maxRegionBytes {
		return malformed.errorf("The credential must have the form ACCESS-KEY/YYYYMMDD/REGION%s.", scopeSuffix)
	}
	var day [len(dayLayout)]byte
	if c.scope.day != string(c.signedAt.AppendFormat(day[:0], dayLayout)) {
		return malformed.errorf("The credential's date %.64q is not the date of the request.", c.scope.day)
	}
	return nil
}

func cutLastSlash(text string) (before, after string) {
	i := strings.LastIndexByte(text, '/')
	return text[:max(i, 0)], text[i+1:]
}

func (c *claimV4) parseSignedHeaders(list string, malformed errorCode) error {
	if strings.Count(list, ";") >= maxSignedHeaders {
		return malformed.errorf("More than %d headers are signed.", maxSignedHeaders)
	}
	names := strings.Split(strings.ToLower(list), ";")
	slices.Sort(names)
	for i, name := range names {
		// Repeating a name would multiply the bytes that there are to hash.
		if !isHeaderName(name) || i > 0 && name == names[i-1] {
			return malformed.errorf("The signed header %.64q is invalid or repeated.", name)
		}
	}
	c.signedHeaders = names
	return nil
}

// checkHeadersAreSigned refuses headers that change what a request does but could have
// been added by someone other than the signer.
func (c *claimV4) checkHeadersAreSigned(header http.Header) error {
	var unsigned []string
	if !c.covers("host") {
		unsigned = append(unsigned, "host")
	}
	for name := range header {
		// The payload hash has a line of its own in the canonical request.
		if isAmz(name) && name != contentSHA256Header && !c.covers(name) {
			unsigned = append(unsigned, strings.ToLower(name))
		}
	}
	if len(unsigned) == 0 {
		return nil
	}
	slices.Sort(unsigned)
	return accessDenied.errorf("There were headers present in the request which were not signed").
		with("HeadersNotSigned", strings.Join(unsigned, ", "))
}

func (c *claimV4) covers(name string) bool {
	_, found := slices.BinarySearchFunc(c.signedHeaders, name, func(signed, name string) int {
		for i := range min(len(signed), len(name)) {
			lower := name[i]
			if 'A' <= lower && lower <= 'Z' {
				lower += 'a' - 'A'
			}
			if signed[i] != lower {
				return int(signed[i]) - int(lower)
			}
		}
		return len(signed) - len(name)
	})
	return found
}
