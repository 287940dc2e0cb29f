package gateway

import (
	"encoding/xml"
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// newOwner returns the Owner to store with an object that the call writes.
func (c *call) newOwner() string {
	return access.NewObjectOwner(c.identity, c.bucket, c.header(cannedHeader) == ownerFullControl)
}

// setOwnership refuses to turn off an ACL that gives somebody access.
func setOwnership(settings *catalog.Settings, ownership, owner string) error {
	if ownership != access.ObjectWriter && ownership != access.BucketOwnerPreferred && ownership != access.BucketOwnerEnforced {
		return badArgument("ObjectOwnership", ownership, "must be %s, %s or %s", access.ObjectWriter, access.BucketOwnerPreferred, access.BucketOwnerEnforced)
	}
	if ownership == access.BucketOwnerEnforced && slices.ContainsFunc(settings.ACL, func(grant catalog.Grant) bool { return grant.Grantee != owner }) {
		return aclWithOwnership.errorf("A bucket whose ACL gives others access cannot have the ownership %s.", access.BucketOwnerEnforced)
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
