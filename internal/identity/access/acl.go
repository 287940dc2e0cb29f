package access

import (
	"slices"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A Permission is what a grant in an ACL gives. The numbers are stored.
type Permission = uint8

// S3's permissions.
const (
	Read Permission = 1 << iota
	Write
	ReadACL
	WriteACL

	FullControl = Read | Write | ReadACL | WriteACL
)

// The groups that a grant can name in place of an account. Each is stored as the
// end of its URI in S3. No account's name begins with a slash.
const (
	AllUsers           = "/global/AllUsers"
	AuthenticatedUsers = "/global/AuthenticatedUsers"
	LogDelivery        = "/s3/LogDelivery"
)

// IsGroupGrant reports whether a grant names a group and not an account.
func IsGroupGrant(grant catalog.Grant) bool { return grant.Grantee[0] == '/' }

// IsPublicGrant reports whether a grant is to everybody, or to every account.
func IsPublicGrant(grant catalog.Grant) bool {
	return grant.Grantee == AllUsers || grant.Grantee == AuthenticatedUsers
}

// IsPublicACL reports whether an ACL has a public grant.
func IsPublicACL(acl catalog.ACL) bool { return slices.ContainsFunc(acl, IsPublicGrant) }

// PublicAccessOf returns a bucket's public access block. If none is set, nothing is blocked.
func PublicAccessOf(settings *catalog.Settings) catalog.PublicAccessBlock {
	if settings.PublicAccess == nil {
		return catalog.PublicAccessBlock{}
	}
	return *settings.PublicAccess
}

// grants reports whether an ACL gives an account every permission that is wanted.
// The account is empty for an anonymous caller.
func grants(acl catalog.ACL, account string, wanted Permission, ignorePublic bool) bool {
	var given Permission
	for _, grant := range acl {
		toGroup := grant.Grantee == AllUsers || grant.Grantee == AuthenticatedUsers && account != ""
		if grant.Grantee == account || toGroup && !ignorePublic {
			given |= grant.Permission
		}
	}
	return given&wanted == wanted
}
