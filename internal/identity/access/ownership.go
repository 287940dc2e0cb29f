package access

import (
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// The values of a bucket's Ownership, which says who owns new objects.
const (
	// ObjectWriter gives an object to the account that wrote it. It is the default.
	ObjectWriter = "ObjectWriter"
	// BucketOwnerPreferred gives the bucket's owner the objects that are written
	// with the canned ACL bucket-owner-full-control.
	BucketOwnerPreferred = "BucketOwnerPreferred"
	// BucketOwnerEnforced gives the bucket's owner all objects, old ones too, and turns ACLs off.
	BucketOwnerEnforced = "BucketOwnerEnforced"
)

// IsOwnerOrRoot reports whether the caller has the root key, or a key of the bucket's owner.
func IsOwnerOrRoot(caller accounts.Identity, bucket *catalog.Bucket) bool {
	return caller.Root || caller.Account == bucket.Owner
}

// OwnerOf returns the account that owns an object.
func OwnerOf(bucket *catalog.Bucket, object *catalog.Summary) string {
	if object.Owner == "" || bucket.Ownership == BucketOwnerEnforced {
		return bucket.Owner
	}
	return object.Owner
}

// NewObjectOwner returns the Owner to store with an object that the caller writes. Empty
// stands for the bucket's owner, who gets what the root key writes, and also what
// anonymous callers write, since nobody could manage those objects otherwise.
// ownerFullControl says that the write has the canned ACL bucket-owner-full-control.
func NewObjectOwner(caller accounts.Identity, bucket *catalog.Bucket, ownerFullControl bool) string {
	if IsOwnerOrRoot(caller, bucket) || bucket.Ownership == BucketOwnerEnforced ||
		bucket.Ownership == BucketOwnerPreferred && ownerFullControl {
		return ""
	}
	return caller.Account
}
