package gateway

import (
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

var permissions = [...]struct {
	permission   access.Permission
	name, header string
}{
	{access.Read, "READ", "X-Amz-Grant-Read"},
	{access.Write, "WRITE", "X-Amz-Grant-Write"},
	{access.ReadACL, "READ_ACP", "X-Amz-Grant-Read-Acp"},
	{access.WriteACL, "WRITE_ACP", "X-Amz-Grant-Write-Acp"},
	{access.FullControl, "FULL_CONTROL", "X-Amz-Grant-Full-Control"},
}

// groupURI, followed by the name under which package access stores a group, is the group's URI.
const groupURI = "http://acs.amazonaws.com/groups"

// checkACL refuses a new ACL that the bucket's ownership or public access block forbids.
func checkACL(acl catalog.ACL, settings *catalog.Settings) error {
	switch {
	case settings.Ownership == access.BucketOwnerEnforced:
		return aclNotSupported.errorf("The bucket does not allow ACLs: its ownership is %s.", access.BucketOwnerEnforced)
	case access.PublicAccessOf(settings).BlockACLs && access.IsPublicACL(acl):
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
	if c.object.ACL, err = c.requestedACL(access.OwnerOf(c.bucket, &c.object.Summary)); err != nil {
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
	return c.replyACL(c.object.ACL, access.OwnerOf(c.bucket, &c.object.Summary))
}

// replyACL answers with the grants that are in effect, leaving out those that the bucket's settings turn off.
func (c *call) replyACL(acl catalog.ACL, owner string) error {
	if acl == nil || c.bucket.Ownership == access.BucketOwnerEnforced {
		acl = catalog.ACL{{Grantee: owner, Permission: access.FullControl}}
	}
	// Groups come first, so that a public grant is the first thing seen.
	toAccount := func(grant catalog.Grant) bool { return !access.IsGroupGrant(grant) }
	acl = append(slices.DeleteFunc(slices.Clone(acl), toAccount), slices.DeleteFunc(slices.Clone(acl), access.IsGroupGrant)...)
	document := s3xml.New("AccessControlPolicy")
	writeAccount(document, "Owner", owner)
	document.Open("AccessControlList")
	for _, grant := range acl {
		if !access.IsPublicGrant(grant) || !access.PublicAccessOf(&c.bucket.Settings).IgnoreACLs {
			writeGrant(document, grant)
		}
	}
	document.Close("AccessControlList")
	return c.replyXML(document)
}

func writeGrant(document *s3xml.Document, grant catalog.Grant) {
	const typed = `Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type=`
	document.Open("Grant")
	if access.IsGroupGrant(grant) {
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
