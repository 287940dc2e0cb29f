package gateway

import (
	"net/url"
	"strings"

	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

const (
	copySourceHeader = "X-Amz-Copy-Source"
	copyRangeHeader  = "X-Amz-Copy-Source-Range"
)

// A copySource is what CopyObject or UploadPartCopy reads.
type copySource struct {
	access.Resource
	conditions readConditions
	// rangeText is empty if all of the object is wanted.
	rangeText string
	wanted    byteRange
}

// openSource parses a copy's source and looks up its bucket. No request reaches a second object in any other way.
func (s *Server) openSource(c *call) (copySource, error) {
	from, version, err := parseCopySource(c.header(copySourceHeader))
	if err != nil {
		return copySource{}, err
	}
	source := copySource{Resource: access.Resource{Key: from.key, Version: version}, conditions: c.sourceConditions(), rangeText: c.header(copyRangeHeader)}
	if source.rangeText != "" {
		wanted, ok := parseRange(source.rangeText)
		if !ok || wanted.first == absent || wanted.last == absent {
			return source, badArgument("x-amz-copy-source-range", source.rangeText, "must have the form bytes=first-last")
		}
		source.wanted = wanted
	}
	source.Bucket, err = s.openBucket(c, from.bucket, "X-Amz-Source-Expected-Bucket-Owner")
	return source, err
}

// parseCopySource reads [/]bucket/key[?versionId=id], escaped as a path is: a plus is a plus.
func parseCopySource(header string) (from target, version *catalog.VersionID, err error) {
	escaped, id, versioned := strings.Cut(header, "?versionId=")
	path, err := url.PathUnescape(escaped)
	bucket, key, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if err != nil || bucket == "" || key == "" {
		return target{}, nil, badArgument("x-amz-copy-source", header, "must be bucket/key, percent-encoded")
	}
	if versioned {
		version, err = parseVersion("The versionId of x-amz-copy-source", id)
	}
	return target{bucket, key}, version, err
}

// A sourceObject is a source that the caller may read, and whose conditions hold.
type sourceObject struct {
	*catalog.Object
	span        objects.Span
	customerKey []byte
	versioned   bool
}

// withObject calls use on the source, and again while use returns catalog.ErrReplaced.
func (s copySource) withObject(c *call, use func(sourceObject) error) error {
	return c.withObject(readAction(), s.Resource, func(object *catalog.Object) (err error) {
		source := sourceObject{Object: object, versioned: s.Bucket.Versioning != catalog.Unversioned}
		if source.customerKey, err = c.keyFor(object.Encryption, sourceKeyHeaders()); err != nil {
			return err
		}
		if source.span, err = s.chooseSpan(object); err != nil {
			return err
		}
		return use(source)
	})
}

func (s sourceObject) setHeaders(c *call) {
	if s.versioned {
		c.set("x-amz-copy-source-version-id", s.Version.String())
	}
}

func (s copySource) chooseSpan(object *catalog.Object) (objects.Span, error) {
	span := objects.Span{Length: object.Size}
	if unchanged, err := s.conditions.check(&object.Summary); err != nil {
		return span, err
	} else if unchanged && s.conditions.noneMatch != "" {
		return span, preconditionError("If-None-Match")
	} else if unchanged {
		return span, preconditionError("If-Modified-Since")
	}
	if s.rangeText != "" {
		if s.wanted.last >= object.Size {
			return span, rangeError(s.rangeText, object.Size)
		}
		span, _ = s.wanted.within(object.Size)
	}
	if span.Length > maxPutBytes {
		return span, invalidRequest.errorf("The copy has %d bytes, and the limit for one request is 5 GiB. Copy it in parts.", span.Length)
	}
	return span, nil
}
