package gateway

import (
	"encoding/xml"
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// Who owns a new object. A bucket that does not say is like writerOwns.
const (
	writerOwns = "ObjectWriter"
	// ownerPreferred gives the bucket's owner those sent with bucket-owner-full-control.
	ownerPreferred = "BucketOwnerPreferred"
	// ownerEnforced gives it all of them, old ones too, and turns ACLs off.
	ownerEnforced = "BucketOwnerEnforced"
)

func ownerOf(bucket *catalog.Bucket, object *catalog.Summary) string {
	if object.Owner == "" || bucket.Ownership == ownerEnforced {
		return bucket.Owner
	}
	return object.Owner
}

// newOwner returns the Owner of what the call writes. Nobody could manage an
// object that belonged to an anonymous writer, so that is the bucket owner's, as
// is what the root key writes on its behalf.
func (c *call) newOwner() string {
	switch ownership := c.bucket.Ownership; {
	case c.identity.Root, c.identity.Account == c.bucket.Owner, ownership == ownerEnforced,
		ownership == ownerPreferred && c.header(cannedHeader) == ownerFullControl:
		return ""
	}
	return c.identity.Account
}

// setOwnership refuses to turn off an ACL that gives somebody access.
func setOwnership(settings *catalog.Settings, ownership, owner string) error {
	if ownership != writerOwns && ownership != ownerPreferred && ownership != ownerEnforced {
		return badArgument("ObjectOwnership", ownership, "must be %s, %s or %s", writerOwns, ownerPreferred, ownerEnforced)
	}
	if ownership == ownerEnforced && slices.ContainsFunc(settings.ACL, func(grant catalog.Grant) bool { return grant.Grantee != owner }) {
		return aclWithOwnership.errorf("A bucket whose ACL gives others access cannot have the ownership %s.", ownerEnforced)
	}
	settings.Ownership = ownership
	return nil
}

func (s *Server) putOwnershipControls(c *call) error {
	var request struct {
		XMLName xml.Name `xml:"OwnershipControls"`
		Rule    struct{ ObjectOwnership string }
	}
	if err := c.readSetting(&request); err != nil {
		return err
	}
	return s.updateSettings(c, http.StatusOK, func(settings *catalog.Settings) error {
		return setOwnership(settings, request.Rule.ObjectOwnership, c.bucket.Owner)
	})
}

func (s *Server) getOwnershipControls(c *call) error {
	if c.bucket.Ownership == "" {
		return noOwnershipControls.errorf("The bucket has no ownership controls.")
	}
	document := s3xml.New("OwnershipControls")
	document.Open("Rule")
	document.Text("ObjectOwnership", c.bucket.Ownership)
	document.Close("Rule")
	return c.replyXML(document)
}

func (s *Server) deleteOwnershipControls(c *call) error {
	return s.updateSettings(c, http.StatusNoContent, func(settings *catalog.Settings) error {
		settings.Ownership = ""
		return nil
	})
}
