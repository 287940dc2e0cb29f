package gateway

import (
	"net/http"
	"slices"
	"strings"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	metadataPrefix     = "X-Amz-Meta-"
	defaultContentType = "binary/octet-stream"
)

// isStandardHeader lists what is stored with an object beside its user metadata.
func isStandardHeader(name string) bool {
	switch name {
	case "Cache-Control", "Content-Disposition", "Content-Encoding", "Content-Language", "Content-Type", "Expires":
		return true
	}
	return false
}

// headersToStore returns the request's headers that its object is served with.
func (c *call) headersToStore() ([]catalog.Header, error) {
	var headers []catalog.Header
	metadataBytes, totalBytes := 0, 0
	for name, values := range c.Header {
		value := values[0]
		if name == "Content-Encoding" {
			value = auth.StripAWSChunked(value)
		}
		if strings.HasPrefix(name, metadataPrefix) {
			name = strings.ToLower(name)
			metadataBytes += len(name) - len(metadataPrefix) + len(value)
		} else if !isStandardHeader(name) || value == "" {
			continue
		}
		totalBytes += len(name) + len(value)
		headers = append(headers, catalog.Header{Name: name, Value: value})
	}
	if metadataBytes > maxMetadataBytes {
		return nil, metadataTooLarge.errorf("The metadata has %d bytes, and the limit is %d.", metadataBytes, maxMetadataBytes)
	}
	if totalBytes > maxStoredHeaderBytes {
		return nil, headersTooLarge.errorf("The headers to store have %d bytes, and the limit is %d.", totalBytes, maxStoredHeaderBytes)
	}
	slices.SortFunc(headers, func(a, b catalog.Header) int { return strings.Compare(a.Name, b.Name) })
	return headers, nil
}

// overrides returns the headers that the response-* parameters set. The route
// table says which there may be.
func (c *call) overrides() ([]catalog.Header, error) {
	var headers []catalog.Header
	for parameter, values := range c.Query {
		name, ok := strings.CutPrefix(parameter, "response-")
		if !ok || values[0] == "" {
			continue
		}
		if strings.ContainsFunc(values[0], func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }) {
			return nil, badArgument(parameter, values[0], "must have no control characters")
		}
		headers = append(headers, catalog.Header{Name: http.CanonicalHeaderKey(name), Value: values[0]})
	}
	return headers, nil
}
