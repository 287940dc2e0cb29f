package access

import (
	"context"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A Request asks whether a caller may take an action on a resource.
type Request struct {
	Caller   accounts.Identity
	Action   Action
	Resource Resource
}

// An Action is something to do, as policies and ACLs know it.
type Action struct {
	// Name is what a policy must allow, such as "s3:GetObject".
	Name string
	// VersionName, if set, replaces Name when the resource names a version.
	VersionName string
	// Permission is what an ACL must grant. Zero means that no ACL can grant the action.
	Permission Permission
}

// A Resource is what an action is taken on.
type Resource struct {
	// Bucket is nil for an action on the service, or on a bucket that is yet to be made.
	Bucket *catalog.Bucket
	// NewBucket is the name of the bucket to make. It is read only if Bucket is nil.
	NewBucket string
	// Key is empty for an action on the bucket itself.
	Key string
	// Version is nil unless the caller named a version.
	Version *catalog.VersionID
	// Object is the stored version that the action reads or alters. It is nil for an
	// action that the bucket's ACL governs, such as writing or deleting a key.
	Object *catalog.Object
	// Initiator is the account that began the multipart upload, for an action on that upload.
	Initiator string
}

// ActionName returns the name that policies are asked about.
func (r Request) ActionName() string {
	if r.Resource.Version != nil && r.Action.VersionName != "" {
		return r.Action.VersionName
	}
	return r.Action.Name
}

// A Decider answers Requests. It is safe for concurrent use if BucketPolicy is.
type Decider struct {
	// BucketPolicy returns a bucket's policy, or nil if the bucket has none.
	BucketPolicy func(context.Context, *catalog.Bucket) (*auth.Policy, error)
}

// Allows decides in the order that the package's doc gives. Its only errors are
// those of BucketPolicy, and they come with false.
//
// The conditions are not a field of Request: there they would escape to the heap
// together with the bucket, and cost every GET and PUT an allocation.
func (d Decider) Allows(ctx context.Context, r Request, conditions Conditions) (bool, error) {
	if !r.keyAllows(conditions) {
		return false, nil
	}
	if r.Resource.Bucket == nil {
		return r.Caller.Account != "", nil
	}
	policy, err := d.BucketPolicy(ctx, r.Resource.Bucket)
	if err != nil {
		return false, err
	}
	switch r.evaluate(policy, conditions) {
	case auth.Deny:
		return r.repairsPolicy(), nil
	case auth.Allow:
		if r.policyCanGrant(policy) {
			return true, nil
		}
	}
	return r.ownerOrACLAllows(), nil
}

// MightAllowSomeKey is a cheap check before a batch of keys is read. False means that
// Allows would refuse r for every key in its bucket. True grants nothing: ask about each key.
func MightAllowSomeKey(r Request) bool {
	hasPolicy := r.Resource.Bucket.DocumentID(catalog.PolicyDocument) != catalog.DocumentID{}
	return hasPolicy || r.ownerOrACLAllows()
}

// SeesBucket reports whether a bucket belongs in the caller's list of buckets. A key
// with a policy is not told the names of buckets that it can neither list nor locate.
func SeesBucket(caller accounts.Identity, bucket *catalog.Bucket, conditions Conditions) bool {
	keyAllows := func(action string) bool {
		return Request{Caller: caller, Action: Action{Name: action}, Resource: Resource{Bucket: bucket}}.keyAllows(conditions)
	}
	return IsOwnerOrRoot(caller, bucket) && (keyAllows("s3:ListBucket") || keyAllows("s3:GetBucketLocation"))
}

func (r Request) keyAllows(conditions Conditions) bool {
	return r.Caller.KeyPolicy == nil || r.evaluate(r.Caller.KeyPolicy, conditions) == auth.Allow
}

func (r Request) evaluate(policy *auth.Policy, conditions Conditions) auth.Effect {
	if policy == nil {
		return auth.Silent
	}
	bucket := r.Resource.NewBucket
	if r.Resource.Bucket != nil {
		bucket = r.Resource.Bucket.Name
	}
	return policy.Evaluate(auth.Access{
		Account: r.Caller.Account, Action: r.ActionName(), Bucket: bucket, Key: r.Resource.Key,
		Values: func(key string) []string { return r.conditionValues(key, conditions) },
	})
}

// repairsPolicy reports whether the request is one that no Deny in the bucket's policy
// can refuse. Without these, a policy that denies everything could never be removed.
func (r Request) repairsPolicy() bool {
	switch r.Action.Name {
	case "s3:GetBucketPolicy", "s3:PutBucketPolicy", "s3:DeleteBucketPolicy":
		return r.Caller.KeyPolicy == nil && IsOwnerOrRoot(r.Caller, r.Resource.Bucket)
	}
	return false
}

// policyCanGrant reports whether an Allow in the bucket's policy counts.
func (r Request) policyCanGrant(policy *auth.Policy) bool {
	bucket := r.Resource.Bucket
	if PublicAccessOf(&bucket.Settings).RestrictPolicy && policy.IsPublic() {
		return false
	}
	// The owner of a bucket cannot give away the content of objects that are not its own.
	return !r.isOnContentOrACL() || OwnerOf(bucket, &r.Resource.Object.Summary) == bucket.Owner
}

// isOnContentOrACL reports whether the action is on an object's content or ACL, which only
// the object's owner can share. The bucket's owner controls the tags and locks of every object.
func (r Request) isOnContentOrACL() bool {
	return r.Resource.Object != nil && r.Action.Permission != 0 && r.Action.Permission != FullControl
}

// ownerOrACLAllows is steps 5 to 9.
func (r Request) ownerOrACLAllows() bool {
	account, bucket, wanted := r.Caller.Account, r.Resource.Bucket, r.Action.Permission
	switch {
	case r.Caller.Root, account == bucket.Owner && !r.isOnContentOrACL(), account != "" && account == r.Resource.Initiator:
		return true
	case wanted == 0, wanted == Write && r.Resource.Version != nil:
		return false
	}
	acl := bucket.ACL
	if object := r.Resource.Object; object != nil {
		if account == OwnerOf(bucket, &object.Summary) {
			return true
		}
		acl = object.ACL
	}
	return bucket.Ownership != BucketOwnerEnforced && grants(acl, account, wanted, PublicAccessOf(&bucket.Settings).IgnoreACLs)
}
