package gateway

import (
	"cmp"
	"slices"
	"strings"

	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	classHeader   = "X-Amz-Storage-Class"
	standardClass = "STANDARD"
)

// A draft is a new object before it has its bytes.
type draft struct {
	catalog.Object
	customerKey []byte
}

// newDraft reads all that a PUT, a form, a copy or a new upload says of its
// object. Each thing that could also be set afterwards needs the same right here.
func (c *call) newDraft() (d *draft, err error) {
	d = &draft{Object: catalog.Object{Summary: catalog.Summary{Key: c.target.key, Owner: c.newOwner()}}}
	if d.Headers, err = c.headersToStore(); err != nil {
		return nil, err
	}
	d.Class = c.header(classHeader)
	if catalog.Coldness(d.Class) < 0 {
		return nil, invalidStorageClass.errorf("%.64q is not a storage class.", d.Class)
	} else if d.Class == standardClass {
		d.Class = ""
	}
	if d.ACL, err = c.newACL(cmp.Or(d.Owner, c.bucket.Owner)); err != nil {
		return nil, err
	}
	if d.Tags, err = c.requestedTags(); err != nil {
		return nil, err
	}
	if d.Lock, err = c.newLock(); err != nil {
		return nil, err
	}
	if d.Encryption, d.customerKey, err = c.newEncryption(); err != nil {
		return nil, err
	}
	if len(d.Tags) > 0 {
		err = c.requireAlso(s3Action("PutObjectTagging", access.Write))
	}
	return d, cmp.Or(err, c.needToMatch(c.targetResource(), c.header("If-Match"), c.header("If-None-Match")))
}

func (c *call) newACL(owner string) (catalog.ACL, error) {
	acl, stated, err := c.aclInHeaders(owner)
	if err != nil || !stated {
		return nil, err
	}
	// These two give nothing away, and tools send them unasked.
	switch c.header(cannedHeader) {
	case "private":
		// From another account it would shut out an owner who has enforced its ownership.
		if c.bucket.Ownership == access.BucketOwnerEnforced && !access.IsOwnerOrRoot(c.identity, c.bucket) {
			return nil, checkACL(acl, &c.bucket.Settings)
		}
		return acl, nil
	case ownerFullControl:
		return acl, nil
	}
	return acl, cmp.Or(c.requireAlso(s3Action("PutObjectAcl", access.Write)), checkACL(acl, &c.bucket.Settings))
}

func (c *call) newLock() (catalog.Lock, error) {
	lock, err := c.requestedLock()
	if err == nil && lock.Mode != 0 {
		err = cmp.Or(c.requireAlso(ownerAction("PutObjectRetention")), c.checkLocking())
	}
	if err == nil && lock.Hold != 0 {
		err = cmp.Or(c.requireAlso(ownerAction("PutObjectLegalHold")), c.checkLocking())
	}
	return lock, err
}

// needToMatch keeps those who may only write from testing guesses at an object's content.
func (c *call) needToMatch(at access.Resource, conditions ...string) error {
	if !slices.ContainsFunc(conditions, func(etags string) bool { return etags != "" && strings.TrimSpace(etags) != "*" }) {
		return nil
	}
	at.Version = nil
	q := c.check(s3Action("GetObject", access.Read), at)
	if allowed, err := q.allowed(); allowed || err != nil {
		return err
	}
	// The object may be the writer's own, or have an ACL that lets it read.
	if object, err := c.server.catalog.Object(c.ctx, at.Bucket, at.Key, nil); err == nil {
		q.resource.Object = object
	}
	return q.require()
}

// setWritten describes an object that the call has made.
func (c *call) setWritten(object *catalog.Object) {
	if !object.Version.IsNull() {
		c.set("x-amz-version-id", object.Version.String())
	}
	c.setEncryption(object.Encryption)
	c.setExpiration(object)
}

func classOf(stored string) string { return cmp.Or(stored, standardClass) }
