package gateway

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/flatstore/flatstore/internal/base/forwarded"
)

// A level is the kind of thing that a request addresses.
type level uint8

const (
	serviceLevel level = iota
	bucketLevel
	objectLevel
)

// A target is what a request addresses.
type target struct{ bucket, key string }

func (t target) level() level {
	switch {
	case t.key != "":
		return objectLevel
	case t.bucket != "":
		return bucketLevel
	}
	return serviceLevel
}

// parseTarget splits a decoded path. The key is all the rest of it, as it is.
func parseTarget(hostBucket, path string) (target, error) {
	rest, rooted := strings.CutPrefix(path, "/")
	if !rooted && path != "" || !utf8.ValidString(path) || strings.IndexByte(path, 0) >= 0 {
		return target{}, invalidURI.errorf("The path must begin with a slash, and be UTF-8 with no NUL.")
	}
	if hostBucket != "" {
		return target{hostBucket, rest}, nil
	}
	bucket, key, _ := strings.Cut(rest, "/")
	return target{bucket, key}, nil
}

// domains are those of virtual hosts, longest first, so that the nearest one wins.
type domains []string

func parseDomains(names []string) (domains, error) {
	var parsed domains
	for _, name := range names {
		domain := strings.TrimSuffix(strings.ToLower(name), ".")
		if !isHostName(domain) {
			return nil, fmt.Errorf("domain %q: want a host name with no scheme or port, such as s3.example.com", name)
		}
		parsed = append(parsed, domain)
	}
	slices.SortFunc(parsed, func(a, b string) int { return len(b) - len(a) })
	return parsed, nil
}

// bucketOf returns the bucket that a Host header names, or "" in path style.
func (d domains) bucketOf(host string) string {
	if len(d) == 0 {
		return ""
	}
	host = strings.TrimSuffix(strings.ToLower(forwarded.WithoutPort(host)), ".")
	for _, domain := range d {
		if before, ok := strings.CutSuffix(host, domain); ok && (before == "" || strings.HasSuffix(before, ".")) {
			return strings.TrimSuffix(before, ".")
		}
	}
	return ""
}
