package auth

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// canonicalRequest is everything that a V4 signature covers.
type canonicalRequest struct {
	raw           *http.Request
	query         url.Values
	header        http.Header
	signedHeaders []string
	payloadHash   string
}

// appendTo writes the request out:
//
//	PUT
//	/bucket/a%20key               decoded once, encoded once, never cleaned
//	partNumber=1&uploadId=x       sorted
//	host:example.com              a line for each signed header
//	x-amz-date:20130524T000000Z
//
//	host;x-amz-date
//	UNSIGNED-PAYLOAD
func (c *canonicalRequest) appendTo(dst []byte) []byte {
	dst = append(append(dst, cmp.Or(c.raw.Method, http.MethodGet)...), '\n')
	dst = append(appendEscaped(dst, cmp.Or(c.raw.URL.Path, "/"), true), '\n')
	dst = append(c.appendQuery(dst), '\n')
	for _, name := range c.signedHeaders {
		dst = append(append(dst, name...), ':')
		dst = append(c.appendHeaderValue(dst, name), '\n')
	}
	dst = append(dst, '\n')
	for i, name := range c.signedHeaders {
		if i > 0 {
			dst = append(dst, ';')
		}
		dst = append(dst, name...)
	}
	return append(append(dst, '\n'), c.payloadHash...)
}

func (c *canonicalRequest) appendQuery(dst []byte) []byte {
	names := make([]string, 0, 16)
	for name := range c.query {
		if name != "X-Amz-Signature" {
			names = append(names, name)
		}
	}
	slices.SortFunc(names, compareEscaped)
	start := len(dst)
	for _, name := range names {
		for _, value := range c.query[name] {
			if len(dst) > start {
				dst = append(dst, '&')
			}
			dst = append(appendEscaped(dst, name, false), '=')
			dst = appendEscaped(dst, value, false)
		}
	}
	return dst
}

func (c *canonicalRequest) appendHeaderValue(dst []byte, name string) []byte {
	if name == "host" {
		return append(dst, cmp.Or(c.raw.Host, c.raw.URL.Host)...)
	}
	values := headerValues(c.header, name)
	if len(values) == 0 {
		return append(dst, c.removedHeader(name)...)
	}
	for i, value := range values {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendCollapsed(dst, value)
	}
	return dst
}

// removedHeader recovers a header that net/http takes out of the map.
func (c *canonicalRequest) removedHeader(name string) string {
	switch {
	case name == "transfer-encoding":
		return strings.Join(c.raw.TransferEncoding, ",")
	case name == "content-length" && c.raw.ContentLength >= 0:
		return strconv.FormatInt(c.raw.ContentLength, 10)
	case name == "expect":
		return "100-continue" // the only expectation that HTTP defines
	}
	return ""
}

// appendCollapsed trims value and turns each run of blanks into one space.
func appendCollapsed(dst []byte, value string) []byte {
	start, blank := len(dst), false
	for i := range len(value) {
		c := value[i]
		if c == ' ' || c == '\t' {
			blank = true
			continue
		}
		if blank && len(dst) > start {
			dst = append(dst, ' ')
		}
		dst, blank = append(dst, c), false
	}
	return dst
}
