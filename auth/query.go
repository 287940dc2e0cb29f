package auth

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
)

const maxQueryParameters = 1024

// ParseQuery parses a raw query as the signature sees it. Only "&" separates
// parameters, so a raw ";" is data; "+" is a space. The values of a repeated
// name are sorted, because a signature does not fix their order. An empty
// query gives a nil map. A bad escape, or more than 1,024 parameters, gives an
// [*Error].
func ParseQuery(raw string) (url.Values, error) {
	if raw == "" {
		return nil, nil
	}
	count := strings.Count(raw, "&") + 1
	if count > maxQueryParameters {
		return nil, invalidArgument.errorf("The query has more than %d parameters.", maxQueryParameters)
	}
	query := make(url.Values, count)
	for pair := range strings.SplitSeq(raw, "&") {
		if pair == "" {
			continue
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(rawName)
		value, valueErr := url.QueryUnescape(rawValue)
		if nameErr != nil || valueErr != nil {
			return nil, invalidArgument.errorf("The query parameter %.64q has an invalid percent escape.", rawName)
		}
		query[name] = append(query[name], value)
	}
	for _, values := range query {
		slices.SortFunc(values, compareEscaped)
	}
	return query, nil
}

func isUnreserved(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' ||
		c == '-' || c == '.' || c == '_' || c == '~'
}

// appendEscaped percent-encodes every byte that is not unreserved.
func appendEscaped(dst []byte, text string, keepSlash bool) []byte {
	const digits = "0123456789ABCDEF"
	for i := range len(text) {
		if c := text[i]; isUnreserved(c) || keepSlash && c == '/' {
			dst = append(dst, c)
		} else {
			dst = append(dst, '%', digits[c>>4], digits[c&15])
		}
	}
	return dst
}

// compareEscaped orders strings as their escaped forms would sort: "%" comes
// before every unreserved byte.
func compareEscaped(a, b string) int {
	rank := func(c byte) int {
		if isUnreserved(c) {
			return 256 + int(c)
		}
		return int(c)
	}
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] {
			return cmp.Compare(rank(a[i]), rank(b[i]))
		}
	}
	return cmp.Compare(len(a), len(b))
}
