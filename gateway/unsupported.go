package gateway

import (
	"slices"
	"strings"
)

// A client that asks for encryption, or for a lock, and is told 200 believes that
// it has one. So whatever a route would not apply is refused here, before its handler runs.

// A protection is a set of things that headers ask for.
type protection uint8

const (
	anACL protection = 1 << iota
	aLock
	serverEncryption
	aCustomerKey
	aSourceKey
	// labels are tags and a storage class.
	labels
	newBucketSettings

	whatObjectHas = anACL | aLock | serverEncryption | aCustomerKey | labels
	// Some clients repeat with each part all that they said when its upload began.
	whatUploadHas = whatObjectHas
)

// protections lists those headers. One that only begins like them is unknown, and refused.
var protections = map[string]protection{
	cannedHeader: anACL, "X-Amz-Grant-Read": anACL, "X-Amz-Grant-Write": anACL,
	"X-Amz-Grant-Read-Acp": anACL, "X-Amz-Grant-Write-Acp": anACL, "X-Amz-Grant-Full-Control": anACL,
	"X-Amz-Object-Lock-Mode": aLock, "X-Amz-Object-Lock-Retain-Until-Date": aLock, "X-Amz-Object-Lock-Legal-Hold": aLock,
	encryptionHeader: serverEncryption, keyNameHeader: serverEncryption, contextHeader: serverEncryption, bucketKeyHeader: serverEncryption,
	ownKeyHeaders().algorithm: aCustomerKey, ownKeyHeaders().key: aCustomerKey, ownKeyHeaders().md5: aCustomerKey,
	sourceKeyHeaders().algorithm: aSourceKey, sourceKeyHeaders().key: aSourceKey, sourceKeyHeaders().md5: aSourceKey,
	"X-Amz-Tagging": labels, classHeader: labels,
	"X-Amz-Object-Ownership": newBucketSettings, "X-Amz-Bucket-Object-Lock-Enabled": newBucketSettings,
}

// unbuilt lists the headers that ask for what no route has, by how their names
// begin, with a value that asks only for what Flatstore does anyway.
var unbuilt = [...]struct{ prefix, feature, harmless string }{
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
		if err := r.settleParameter(c, name); err != nil {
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

// settleParameter keeps a parameter, drops it or refuses it.
func (r *route) settleParameter(c *call, name string) error {
	values := c.Query[name]
	if r.passesOver(name, values[0]) {
		delete(c.Query, name) // No handler and no policy may act on it.
		return nil
	}
	return r.checkParameter(name, values)
}

// passesOver reports whether a parameter of a read is the client's own: pages add
// them to get past caches, and a form's redirect adds three. A subresource has no value.
func (r *route) passesOver(name, value string) bool {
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
	if asked, ok := protections[name]; ok {
		// A read or a delete leaves nothing that could be taken to have an ACL or tags.
		if leavesNothing := r.method != put && r.method != post; r.takes&asked == 0 && (!leavesNothing || asked == serverEncryption) {
			return invalidArgument.errorf("The header %s does not apply to %s.", strings.ToLower(name), r.name)
		}
		return nil
	}
	for i := range unbuilt {
		if row := &unbuilt[i]; strings.HasPrefix(name, row.prefix) {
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
