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

// A pendingObject is an object that a request has described, and whose bytes are not stored yet.
type pendingObject struct {
	catalog.Object
	customerKey []byte
}

// requestedObject reads all that a PUT, a form, a copy or a new upload says about its object. An
// ACL, tags or a lock needs the same right here as setting it afterwards.
func (c *call) requestedObject() (pending *pendingObject, err error) {
	pending = &pendingObject{Object: catalog.Object{Summary: catalog.Summary{Key: c.target.key, Owner: c.newOwner()}}}
	if pending.Headers, err = c.headersToStore(); err != nil {
		return nil, err
	}
	pending.Class = c.header(classHeader)
	if catalog.Coldness(pending.Class) < 0 {
		return nil, invalidStorageClass.errorf("%.64q is not a storage class.", pending.Class)
	} else if pending.Class == standardClass {
		pending.Class = ""
	}
	if pending.ACL, err = c.newACL(cmp.Or(pending.Owner, c.bucket.Owner)); err != nil {
		return nil, err
	}
	if pending.Tags, err = c.requestedTags(); err != nil {
		return nil, err
	}
	if pending.Lock, err = c.newLock(); err != nil {
		return nil, err
	}
	if pending.Encryption, pending.customerKey, err = c.newEncryption(); err != nil {
		return nil, err
	}
	if len(pending.Tags) > 0 {
		err = c.requireAlso(s3Action("PutObjectTagging", access.Write))
	}
	return pending, cmp.Or(err, c.requireReadForETags(c.targetResource(), c.header("If-Match"), c.header("If-None-Match")))
}

func (c *call) newACL(owner string) (catalog.ACL, error) {
	acl, stated, err := c.aclInHeaders(owner)
	if err != nil || !stated {
		return nil, err
	}
	// These two canned ACLs give no third party access, and tools send them by default, so they need no further right.
	switch c.header(cannedHeader) {
	case "private":
		// Under BucketOwnerEnforced, another account may not ask to keep its object from the bucket's owner.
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

// requireReadForETags requires the right to read an object of a caller whose If-Match or If-None-Match names an
// ETag. Otherwise a caller who may only write could test guesses at the content.
func (c *call) requireReadForETags(at access.Resource, conditions ...string) error {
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

// setWrittenHeaders sets the response headers for an object that the call has stored.
func (c *call) setWrittenHeaders(object *catalog.Object) {
	if !object.Version.IsNull() {
		c.set("x-amz-version-id", object.Version.String())
	}
	c.setEncryption(object.Encryption)
	c.setExpiration(object)
}

func storageClassOf(stored string) string { return cmp.Or(stored, standardClass) }
