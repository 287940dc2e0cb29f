package gateway

import (
	"slices"
	"strings"
)

// A client that asks for encryption, or for a lock, and is told 200 believes that
// it has one. So whatever a route would not apply is refused here, before its handler runs.

// A headerGroup is a set of kinds of headers, each of which asks for
// something to be applied to an object or a bucket.
type headerGroup uint8

const (
	aclGroup headerGroup = 1 << iota
	lockGroup
	encryptionGroup
	customerKeyGroup
	sourceKeyGroup
	tagsAndClassGroup
	newBucketGroup

	newObjectGroups = aclGroup | lockGroup | encryptionGroup | customerKeyGroup | tagsAndClassGroup
	// Some clients repeat with each part all that they said when its upload began.
	uploadGroups = newObjectGroups
)

// headerGroups gives each such header's group. A header that only begins like one of them is refused.
var headerGroups = map[string]headerGroup{
	cannedHeader: aclGroup, "X-Amz-Grant-Read": aclGroup, "X-Amz-Grant-Write": aclGroup,
	"X-Amz-Grant-Read-Acp": aclGroup, "X-Amz-Grant-Write-Acp": aclGroup, "X-Amz-Grant-Full-Control": aclGroup,
	"X-Amz-Object-Lock-Mode": lockGroup, "X-Amz-Object-Lock-Retain-Until-Date": lockGroup, "X-Amz-Object-Lock-Legal-Hold": lockGroup,
	encryptionHeader: encryptionGroup, keyNameHeader: encryptionGroup, contextHeader: encryptionGroup, bucketKeyHeader: encryptionGroup,
	objectKeyHeaders().algorithm: customerKeyGroup, objectKeyHeaders().key: customerKeyGroup, objectKeyHeaders().md5: customerKeyGroup,
	sourceKeyHeaders().algorithm: sourceKeyGroup, sourceKeyHeaders().key: sourceKeyGroup, sourceKeyHeaders().md5: sourceKeyGroup,
	"X-Amz-Tagging": tagsAndClassGroup, classHeader: tagsAndClassGroup,
	"X-Amz-Object-Ownership": newBucketGroup, "X-Amz-Bucket-Object-Lock-Enabled": newBucketGroup,
}

// unimplementedHeaders lists, by the start of their names, the headers that no route implements. A
// header with the harmless value asks for what Flatstore does anyway, and is accepted.
var unimplementedHeaders = [...]struct{ prefix, feature, harmless string }{
	{"X-Amz-Grant-", "an unknown permission", ""},
	{"X-Amz-Object-Lock-", "an unknown kind of lock", ""},
	{encryptionHeader, "an unknown kind of encryption", ""},
	{"X-Amz-Website-Redirect-Location", "websites", ""},
	{"X-Amz-Write-Offset-Bytes", "appends", ""},
	{"X-Amz-Rename-Source", "renames", ""},
	{"X-Amz-Mfa", "MFA", ""},
	{"X-Amz-Bucket-Namespace", "bucket namespaces", "global"},
}

func (r *route) checkSupported(c *call) error {
	for name := range c.Query {
		if r.mayResizeBy(name) {
			continue
		}
		if err := r.filterParameter(c, name); err != nil {
			return err
		}
	}
	for name, values := range c.Header {
		if err := r.checkHeader(name, values[0]); err != nil {
			return err
		}
	}
	return nil
}

// filterParameter keeps a parameter, drops it or refuses it.
func (r *route) filterParameter(c *call, name string) error {
	values := c.Query[name]
	if r.isIgnorableParameter(name, values[0]) {
		delete(c.Query, name) // No handler and no policy may act on it.
		return nil
	}
	return r.checkParameter(name, values)
}

// isIgnorableParameter reports whether a read's parameter means nothing to S3, and can be dropped:
// web pages add parameters to get past caches, and a form's redirect adds three. One with
// no value may be a subresource, so it is not dropped.
func (r *route) isIgnorableParameter(name, value string) bool {
	return r.isRead() && name != "" && value != "" && name != r.subresource && !slices.Contains(r.parameters, name)
}

func (r *route) checkParameter(name string, values []string) error {
	switch {
	case strings.HasPrefix(name, "x-"): // S3 leaves these, such as x-id, to clients as labels.
	case (name != r.subresource || name == "") && !slices.Contains(r.parameters, name):
		return notImplemented.errorf("The parameter or subresource %.64q is not implemented for this request.", name)
	case len(values) > 1:
		return invalidArgument.errorf("The parameter %s is given more than once.", name)
	}
	return nil
}

func (r *route) checkHeader(name, value string) error {
	if value == "" {
		return nil
	}
	if r.ignores(name) {
		return notImplemented.errorf("The header %.64q is not implemented for %s.", strings.ToLower(name), r.name)
	}
	if !strings.HasPrefix(name, "X-Amz-") {
		return nil
	}
	if asked, ok := headerGroups[name]; ok {
		// A read or a delete stores nothing, so ignoring these headers misleads
		// nobody. Only encryption headers are refused there.
		if leavesNothing := r.method != put && r.method != post; r.accepts&asked == 0 && (!leavesNothing || asked == encryptionGroup) {
			return invalidArgument.errorf("The header %s does not apply to %s.", strings.ToLower(name), r.name)
		}
		return nil
	}
	for i := range unimplementedHeaders {
		if row := &unimplementedHeaders[i]; strings.HasPrefix(name, row.prefix) {
			if row.harmless == value {
				return nil
			}
			return notImplemented.errorf("The header %.64q asks for %s, which Flatstore does not implement.", strings.ToLower(name), row.feature)
		}
	}
	return nil
}

// ignores reports whether a write would go ahead as if the header were absent.
func (r *route) ignores(name string) bool {
	if r.isRead() {
		return false
	}
	if strings.HasPrefix(name, "If-") || strings.HasPrefix(name, "X-Amz-If-") {
		return !slices.Contains(r.conditions, name)
	}
	return name == "Content-Range" || !r.copies && strings.HasPrefix(name, copySourceHeader)
}
