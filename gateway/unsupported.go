package gateway

import (
	"net/http"
	"slices"
	"strings"
)

// A client that asks for encryption, or for a lock, and is told 200 believes that
// it has one. So whatever is not built is refused here, before any handler runs.

const nullVersion = "null"

// unbuilt lists the headers that ask for such features, by how their names
// begin, with the values that ask only for what Flatstore does anyway.
var unbuilt = [...]struct {
	prefix, feature string
	harmless        []string
}{
	{"X-Amz-Acl", "ACLs", []string{"private", "bucket-owner-full-control"}},
	{"X-Amz-Grant-", "ACLs", nil},
	{"X-Amz-Object-Ownership", "ACLs", []string{"BucketOwnerEnforced"}},
	{"X-Amz-Server-Side-Encryption", "encryption", nil},
	{"X-Amz-Copy-Source-Server-Side-Encryption", "encryption", nil},
	{"X-Amz-Object-Lock-", "object lock", nil},
	{"X-Amz-Bucket-Object-Lock-", "object lock", []string{"false", "False"}},
	{"X-Amz-Tagging-Directive", "tags", []string{"COPY", "REPLACE"}},
	{"X-Amz-Tagging", "tags", nil},
	{"X-Amz-Storage-Class", "storage classes", []string{storageClass}},
	{"X-Amz-Website-Redirect-Location", "websites", nil},
	{"X-Amz-Write-Offset-Bytes", "appends", nil},
	{"X-Amz-Rename-Source", "renames", nil},
	{"X-Amz-Mfa", "MFA", nil},
	{"X-Amz-Bucket-Namespace", "bucket namespaces", []string{"global"}},
}

func (r *route) checkSupported(c *call) error {
	for name, values := range c.Query {
		if err := r.checkParameter(name, values); err != nil {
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

func (r *route) checkParameter(name string, values []string) error {
	switch {
	case strings.HasPrefix(name, "x-"): // S3 leaves these, such as x-id, to clients as labels.
	case (name != r.subresource || name == "") && !slices.Contains(r.parameters, name):
		return notImplemented.errorf("The parameter or subresource %.64q is not implemented for this request.", name)
	case len(values) > 1:
		return invalidArgument.errorf("The parameter %s is given more than once.", name)
	case name == "versionId":
		return checkVersion(values[0])
	}
	return nil
}

func checkVersion(id string) error {
	if id != nullVersion {
		return notImplemented.errorf("Versioning is not implemented. An object's only version id is %q.", nullVersion)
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
	for i := range unbuilt {
		if row := &unbuilt[i]; strings.HasPrefix(name, row.prefix) {
			if slices.Contains(row.harmless, value) {
				return nil
			}
			return notImplemented.errorf("The header %.64q asks for %s, which Flatstore does not implement.", strings.ToLower(name), row.feature)
		}
	}
	return nil
}

// ignores reports whether a write would go ahead as if the header were absent.
func (r *route) ignores(name string) bool {
	if r.method == http.MethodGet || r.method == http.MethodHead {
		return false
	}
	if strings.HasPrefix(name, "If-") || strings.HasPrefix(name, "X-Amz-If-") {
		return !slices.Contains(r.conditions, name)
	}
	return name == "Content-Range" || !r.copies && strings.HasPrefix(name, copySourceHeader)
}
