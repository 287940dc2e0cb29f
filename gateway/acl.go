package gateway

import (
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A permission is what a grant gives. The numbers are stored.
type permission = uint8

const (
	readPermission permission = 1 << iota
	writePermission
	readACLPermission
	writeACLPermission

	fullControl = readPermission | writePermission | readACLPermission | writeACLPermission
)

var permissions = [...]struct {
	permission   permission
	name, header string
}{
	{readPermission, "READ", "X-Amz-Grant-Read"},
	{writePermission, "WRITE", "X-Amz-Grant-Write"},
	{readACLPermission, "READ_ACP", "X-Amz-Grant-Read-Acp"},
	{writeACLPermission, "WRITE_ACP", "X-Amz-Grant-Write-Acp"},
	{fullControl, "FULL_CONTROL", "X-Amz-Grant-Full-Control"},
}

// A group is stored as the end of its URI. No account's name begins with a slash.
const (
	groupURI    = "http://acs.amazonaws.com/groups"
	everybody   = "/global/AllUsers"
	anyAccount  = "/global/AuthenticatedUsers"
	logDelivery = "/s3/LogDelivery"
)

func isGroupGrant(grant catalog.Grant) bool { return grant.Grantee[0] == '/' }

func isPublicGrant(grant catalog.Grant) bool {
	return grant.Grantee == everybody || grant.Grantee == anyAccount
}

func isPublic(acl catalog.ACL) bool { return slices.ContainsFunc(acl, isPublicGrant) }

// grants reports whether an ACL gives an account, which is empty for an anonymous caller, all that is wanted.
func grants(acl catalog.ACL, account string, wanted permission, ignorePublic bool) bool {
	var given permission
	for _, grant := range acl {
		toGroup := grant.Grantee == everybody || grant.Grantee == anyAccount && account != ""
		if grant.Grantee == account || toGroup && !ignorePublic {
			given |= grant.Permission
		}
	}
	return given&wanted == wanted
}

// checkACL holds a new ACL to the bucket's settings.
func checkACL(acl catalog.ACL, settings *catalog.Settings) error {
	switch {
	case settings.Ownership == ownerEnforced:
		return aclNotSupported.errorf("The bucket does not allow ACLs: its ownership is %s.", ownerEnforced)
	case publicAccessOf(settings).BlockACLs && isPublic(acl):
		return accessDenied.errorf("The ACL is public, and the bucket's BlockPublicAcls setting refuses that.")
	}
	return nil
}

func (s *Server) putBucketACL(c *call) error {
	acl, err := c.requestedACL(c.bucket.Owner)
	if err != nil {
		return err
	}
	return s.updateSettings(c, http.StatusOK, func(settings *catalog.Settings) error {
		settings.ACL = acl
		return checkACL(acl, settings)
	})
}

func (s *Server) putObjectACL(c *call) (err error) {
	if c.object.ACL, err = c.requestedACL(ownerOf(c.bucket, &c.object.Summary)); err != nil {
		return err
	}
	if err := checkACL(c.object.ACL, &c.bucket.Settings); err != nil {
		return err
	}
	return s.updateObject(c, http.StatusOK, false)
}

// updateObject stores the call's object as its handler has altered it, and answers the request.
func (s *Server) updateObject(c *call, status int, bypassGovernance bool) error {
	if err := s.catalog.UpdateObject(c.ctx, c.bucket, c.object, bypassGovernance); err != nil {
		return err
	}
	c.setVersion(c.object)
	return c.reply(status)
}

func (s *Server) getBucketACL(c *call) error { return c.replyACL(c.bucket.ACL, c.bucket.Owner) }

func (s *Server) getObjectACL(c *call) error {
	c.setVersion(c.object)
	return c.replyACL(c.object.ACL, ownerOf(c.bucket, &c.object.Summary))
}

// replyACL shows what is in effect.
func (c *call) replyACL(acl catalog.ACL, owner string) error {
	if acl == nil || c.bucket.Ownership == ownerEnforced {
		acl = catalog.ACL{{Grantee: owner, Permission: fullControl}}
	}
	// Groups come first, so that a public grant is the first thing seen.
	toAccount := func(grant catalog.Grant) bool { return !isGroupGrant(grant) }
	acl = append(slices.DeleteFunc(slices.Clone(acl), toAccount), slices.DeleteFunc(slices.Clone(acl), isGroupGrant)...)
	document := s3xml.New("AccessControlPolicy")
	writeAccount(document, "Owner", owner)
	document.Open("AccessControlList")
	for _, grant := range acl {
		if !isPublicGrant(grant) || !publicAccessOf(&c.bucket.Settings).IgnoreACLs {
			writeGrant(document, grant)
		}
	}
	document.Close("AccessControlList")
	return c.replyXML(document)
}

func writeGrant(document *s3xml.Document, grant catalog.Grant) {
	const typed = `Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type=`
	document.Open("Grant")
	if isGroupGrant(grant) {
		document.Open(typed + `"Group"`)
		document.Text("URI", groupURI+grant.Grantee)
	} else {
		document.Open(typed + `"CanonicalUser"`)
		document.Text("ID", grant.Grantee)
		document.Text("DisplayName", grant.Grantee)
	}
	document.Close("Grantee")
	for _, row := range permissions {
		if row.permission == grant.Permission {
			document.Text("Permission", row.name)
		}
	}
	document.Close("Grant")
}
