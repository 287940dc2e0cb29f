package gateway

import (
	"encoding/xml"
	"errors"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	cannedHeader     = "X-Amz-Acl"
	ownerFullControl = "bucket-owner-full-control"
	maxGrants        = 100
)

// A grantee is named in exactly one of three ways.
type grantee struct {
	ID, URI, EmailAddress string
	DisplayName           string
}

type requestedGrant struct {
	Grantee    grantee
	Permission string
}

// requestedACL reads the ACL of a PUT to the acl subresource, from its headers or its body.
func (c *call) requestedACL(owner string) (catalog.ACL, error) {
	acl, stated, err := c.aclInHeaders(owner)
	if err != nil {
		return nil, err
	}
	body, err := c.document()
	switch {
	case err != nil:
		return nil, err
	case stated && len(body) > 0:
		return nil, unexpectedContent.errorf("An ACL comes in headers or in the body, not both.")
	case stated:
		return acl, nil
	}
	var request struct {
		XMLName           xml.Name `xml:"AccessControlPolicy"`
		Owner             struct{ ID, DisplayName string }
		AccessControlList struct{ Grant []requestedGrant }
	}
	if err := s3xml.DecodeStrict(body, &request); err != nil {
		return nil, malformedACL.errorf("The body is %v.", err)
	}
	if id := strings.TrimSpace(request.Owner.ID); id != "" && id != owner {
		return nil, accessDenied.errorf("An ACL cannot change the owner.")
	}
	return c.resolveGrants(request.AccessControlList.Grant)
}

// aclInHeaders reads a canned ACL or grants, and reports whether there are any.
func (c *call) aclInHeaders(owner string) (acl catalog.ACL, stated bool, err error) {
	var requested []requestedGrant
	for _, row := range permissions {
		list := c.header(row.header)
		if list == "" {
			continue
		}
		for item := range strings.SplitSeq(list, ",") {
			named, ok := parseGrantee(item)
			if !ok {
				return nil, false, badArgument(strings.ToLower(row.header), list, `must list grantees as id="…", emailAddress="…" or uri="…"`)
			}
			requested = append(requested, requestedGrant{named, row.name})
		}
	}
	switch canned := c.header(cannedHeader); {
	case canned != "" && requested != nil:
		return nil, false, invalidRequest.errorf("A request cannot have both a canned ACL and grants.")
	case canned != "":
		acl, err = c.cannedACL(canned, owner)
	case requested != nil:
		acl, err = c.resolveGrants(requested)
	default:
		return nil, false, nil
	}
	return acl, true, err
}

func parseGrantee(text string) (grantee, bool) {
	kind, value, _ := strings.Cut(text, "=")
	value = strings.Trim(value, `" `)
	switch strings.ToLower(strings.TrimSpace(kind)) {
	case "id":
		return grantee{ID: value}, true
	case "uri":
		return grantee{URI: value}, true
	case "emailaddress":
		return grantee{EmailAddress: value}, true
	}
	return grantee{}, false
}

func (c *call) cannedACL(name, owner string) (catalog.ACL, error) {
	acl := catalog.ACL{{Grantee: owner, Permission: access.FullControl}}
	add := func(grantee string, given access.Permission) {
		acl = append(acl, catalog.Grant{Grantee: grantee, Permission: given})
	}
	switch name {
	case "private":
		return nil, nil
	case "public-read":
		add(access.AllUsers, access.Read)
	case "public-read-write":
		add(access.AllUsers, access.Read)
		add(access.AllUsers, access.Write)
	case "authenticated-read":
		add(access.AuthenticatedUsers, access.Read)
	case "log-delivery-write":
		add(access.LogDelivery, access.Write)
		add(access.LogDelivery, access.ReadACL)
	case "bucket-owner-read", ownerFullControl:
		if c.bucket == nil || c.bucket.Owner == owner {
			return nil, nil
		}
		if name == ownerFullControl {
			add(c.bucket.Owner, access.FullControl)
		} else {
			add(c.bucket.Owner, access.Read)
		}
	default:
		return nil, badArgument("x-amz-acl", name, "must be a canned ACL, such as private or public-read")
	}
	return acl, nil
}

func (c *call) resolveGrants(requested []requestedGrant) (catalog.ACL, error) {
	if len(requested) > maxGrants {
		return nil, malformedACL.errorf("An ACL may have %d grants, and this has %d.", maxGrants, len(requested))
	}
	acl := make(catalog.ACL, len(requested))
	for i, grant := range requested {
		for _, row := range permissions {
			if row.name == strings.TrimSpace(grant.Permission) {
				acl[i].Permission = row.permission
			}
		}
		if acl[i].Permission == 0 {
			return nil, malformedACL.errorf("%.64q is not a permission.", grant.Permission)
		}
		var err error
		if acl[i].Grantee, err = c.resolveGrantee(grant.Grantee); err != nil {
			return nil, err
		}
	}
	return acl, nil
}

func (c *call) resolveGrantee(named grantee) (string, error) {
	id, uri, email := strings.TrimSpace(named.ID), strings.TrimSpace(named.URI), strings.TrimSpace(named.EmailAddress)
	lookUp, name, unknown := c.server.catalog.Account, id, badArgument("CanonicalUser/ID", id, "must be an account's name")
	switch {
	case id != "" && uri+email == "":
	case email != "" && id+uri == "":
		lookUp, name, unknown = c.server.catalog.AccountByEmail, email, unresolvableEmail.errorf("No account has the address %.64q.", email)
	case uri != "" && id+email == "":
		if group, ok := strings.CutPrefix(uri, groupURI); ok && (group == access.AllUsers || group == access.AuthenticatedUsers || group == access.LogDelivery) {
			return group, nil
		}
		return "", badArgument("Group/URI", uri, "must be one of S3's groups")
	default:
		return "", malformedACL.errorf("A grantee needs exactly one of ID, EmailAddress and URI.")
	}
	account, err := lookUp(c.ctx, name)
	if errors.Is(err, catalog.ErrNoSuchAccount) {
		return "", unknown
	} else if err != nil {
		return "", err
	}
	return account.Name, nil
}
