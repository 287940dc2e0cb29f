package auth

import (
	"maps"
	"net/http"
	"net/url"
	"strings"
)

// Header names, in the form that keys an http.Header.
const (
	contentSHA256Header = "X-Amz-Content-Sha256"
	dateHeader          = "X-Amz-Date"
	sdkAlgorithmHeader  = "X-Amz-Sdk-Checksum-Algorithm"
)

func isAmz(name string) bool {
	const prefix = "x-amz-"
	return len(name) >= len(prefix) && strings.EqualFold(name[:len(prefix)], prefix)
}

// mergeHeaders returns the headers that are verified, and that the server then acts on: one value for each name,
// with the query's x-amz-* parameters as headers. It copies the map only if there is something to change.
//
// "A: 1,2" has the signature of "A: 1" followed by "A: 2". Unless the lines
// are joined, whoever relays a request can choose what Get returns.
func mergeHeaders(header http.Header, query url.Values, scheme scheme) (http.Header, error) {
	merged, copied := header, false
	set := func(name, value string) {
		if !copied {
			merged, copied = make(http.Header, len(header)+1), true
			maps.Copy(merged, header)
		}
		merged[name] = []string{value}
	}
	for name, values := range header {
		if len(values) > 1 {
			set(name, strings.Join(values, ","))
		}
	}
	for parameter, values := range query {
		if !isAmz(parameter) || scheme.isCredentialParameter(parameter) {
			continue
		}
		value := strings.Trim(strings.Join(values, ","), " \t")
		if !isHeaderName(parameter) || strings.ContainsFunc(value, isControl) {
			return nil, invalidArgument.errorf("The query parameter %.64q is not valid as a header.", parameter)
		}
		name := http.CanonicalHeaderKey(parameter)
		if existing := merged[name]; len(existing) > 0 && existing[0] != value {
			return nil, invalidArgument.errorf("The request gives %.64q conflicting values.", parameter)
		}
		set(name, value)
	}
	return merged, nil
}

func isHeaderName(name string) bool {
	for i := range len(name) {
		if !isUnreserved(name[i]) && strings.IndexByte("!#$%&'*+^`|", name[i]) < 0 {
			return false
		}
	}
	return name != ""
}

func isControl(c rune) bool { return c < ' ' && c != '\t' || c == 0x7f }

// headerValues is header.Values for a lower-case name, without the allocation.
func headerValues(header http.Header, lowerName string) []string {
	key := append(make([]byte, 0, 64), lowerName...)
	for i, c := range key {
		if 'a' <= c && c <= 'z' && (i == 0 || key[i-1] == '-') {
			key[i] -= 'a' - 'A'
		}
	}
	return header[string(key)]
}

// redact copies headers or a query for an error message, without the
// customer's encryption keys.
func redact[M ~map[string][]string](values M) M {
	redacted := maps.Clone(values)
	for name := range values {
		if strings.HasSuffix(strings.ToLower(name), "-server-side-encryption-customer-key") {
			redacted[name] = []string{"REDACTED"}
		}
	}
	return redacted
}

// StripAWSChunked returns a Content-Encoding without aws-chunked, which
// describes the upload and not the object. The other codings stay as written.
func StripAWSChunked(contentEncoding string) string {
	if contentEncoding == "" {
		return ""
	}
	var kept []string
	for coding := range strings.SplitSeq(contentEncoding, ",") {
		if !strings.EqualFold(strings.TrimSpace(coding), "aws-chunked") {
			kept = append(kept, coding)
		}
	}
	return strings.TrimSpace(strings.Join(kept, ","))
}
