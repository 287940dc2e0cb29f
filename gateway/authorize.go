package gateway

import (
	"errors"
	"net/http"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A ref names what an action is on. Its bucket is nil for an action on the
// service, or on a bucket that is yet to be made.
type ref struct {
	bucket *catalog.Bucket
	key    string
	// version is nil unless the request names one.
	version *catalog.VersionID
}

// A question asks whether the caller may do something.
type question struct {
	*call
	ref
	rule
	// object is the version acted on, for a rule on theObject.
	object *catalog.Object
	// initiator is the account that began the upload, for a rule on theUpload.
	initiator string
	// inherited, unless it is nil, is the source whose tags a copy takes in place of the request's.
	inherited *catalog.Object
	// listing says that the key stands for the prefix of a listing.
	listing bool
}

// authorizeAndRun is the only way to a handler.
func (s *Server) authorizeAndRun(c *call) error {
	q := question{call: c, ref: c.ref(), rule: c.route.rule}
	switch q.subject {
	case theObject:
		q.object = c.object
		if q.object != nil {
			if err := q.ask(); err != nil {
				return err
			}
			if err := c.route.handle(s, c); !errors.Is(err, catalog.ErrReplaced) {
				return err
			}
		}
		return c.withObject(q.ref, q.rule, func(object *catalog.Object) error {
			c.object = object
			return c.route.handle(s, c)
		})
	case theUpload:
		if upload, err := s.openUpload(c); err == nil {
			q.initiator = upload.Initiator
		}
		fallthrough
	case anAccount, theBucket:
		if err := q.ask(); err != nil {
			return err
		}
	case eachKey:
		if c.bucket.DocumentID(catalog.PolicyDocument) == (catalog.DocumentID{}) && !q.byOwnerOrACL() {
			return q.refusal()
		}
	case theOrigin:
	default:
		return accessDenied.errorf("%s has no rule that says who may call it.", c.route.name)
	}
	return c.route.handle(s, c)
}

// withObject looks a version up and, if the rule admits the caller, calls use.
// It starts again while use returns catalog.ErrReplaced, so the version that is
// used is always the one that was decided on.
func (c *call) withObject(at ref, r rule, use func(*catalog.Object) error) error {
	return c.server.catalog.WithObject(c.ctx, at.bucket, at.key, at.version, func(object *catalog.Object, err error) error {
		if errors.Is(err, catalog.ErrNoSuchKey) || errors.Is(err, catalog.ErrNoSuchVersion) {
			return c.missing(at, r, err)
		} else if err != nil {
			return err
		}
		if err := (question{call: c, ref: at, rule: r, object: object}).ask(); err != nil {
			return err
		}
		return use(object)
	})
}

// missing tells only those who could list an object that it is not there.
func (c *call) missing(at ref, r rule, cause error) error {
	q := question{call: c, ref: at, rule: onBucket("ListBucket", readPermission), listing: true}
	if allowed, err := q.decide(); err != nil {
		return err
	} else if !allowed {
		return question{call: c, ref: at, rule: r}.refusal()
	}
	found, ok := errors.AsType[*catalog.MarkerError](cause)
	if !ok {
		return cause
	}
	if c.route.copies {
		if at.version != nil {
			return invalidRequest.errorf("The source of a copy cannot be a delete marker.")
		}
		return cause
	}
	c.setAlways("x-amz-delete-marker", "true")
	c.setAlways("x-amz-version-id", found.Marker.Version.String())
	if at.version == nil {
		return cause
	}
	c.setAlways("Allow", http.MethodDelete)
	c.setAlways("Last-Modified", found.Marker.Modified.Format(http.TimeFormat))
	return methodNotAllowed.errorf("The version is a delete marker, which can only be deleted.")
}

// need returns an error unless the caller may also do something else to its target.
func (c *call) need(r rule) error { return question{call: c, ref: c.ref(), rule: r}.ask() }

// mayAlso reports whether the caller may do something else to the object that it reads.
func (c *call) mayAlso(r rule) bool {
	allowed, _ := question{call: c, ref: c.ref(), rule: r, object: c.object}.decide()
	return allowed
}

func (q question) ask() error {
	allowed, err := q.decide()
	if err == nil && !allowed {
		return q.refusal()
	}
	return err
}

// refusal reads the same whatever the reason, so that it reveals nothing.
func (q question) refusal() error {
	if q.identity.Account == "" {
		return accessDenied.errorf("Access Denied: an anonymous request has no right to %s here.", q.actionName())
	}
	return accessDenied.errorf("Access Denied: this key of the account %q has no right to %s here.", q.identity.Account, q.actionName())
}

func (q question) actionName() string {
	if q.version != nil && q.versionAction != "" {
		return q.versionAction
	}
	return q.action
}

// decide follows S3's order. The key's own policy must allow the action; a Deny
// in the bucket's wins; and then its Allow, ownership or an ACL will do.
func (q question) decide() (bool, error) {
	if bound := q.identity.Bound; bound != nil && bound.Evaluate(q.access()) != auth.Allow {
		return false, nil
	}
	if q.ref.bucket == nil {
		return q.identity.Account != "", nil
	}
	policy, err := q.server.policyOf(q.ctx, q.ref.bucket)
	if err != nil {
		return false, err
	}
	if policy != nil {
		switch policy.Evaluate(q.access()) {
		case auth.Deny:
			return q.escapesLockout(), nil
		case auth.Allow:
			if q.policyReaches(policy) {
				return true, nil
			}
		}
	}
	return q.byOwnerOrACL(), nil
}

func (q question) access() auth.Access {
	access := auth.Access{Account: q.identity.Account, Action: q.actionName(), Bucket: q.target.bucket, Values: q.values}
	if q.ref.bucket != nil {
		access.Bucket = q.ref.bucket.Name
	}
	if !q.listing {
		access.Key = q.key
	}
	return access
}

// escapesLockout lets an owner mend a policy that denies everybody everything.
func (q question) escapesLockout() bool {
	switch q.action {
	case "s3:GetBucketPolicy", "s3:PutBucketPolicy", "s3:DeleteBucketPolicy":
		return q.identity.Bound == nil && (q.identity.Root || q.identity.Account == q.ref.bucket.Owner)
	}
	return false
}

// policyReaches reports whether the bucket's policy can give what is asked.
func (q question) policyReaches(policy *auth.Policy) bool {
	bucket := q.ref.bucket
	if publicAccessOf(&bucket.Settings).RestrictPolicy && policy.IsPublic() {
		return false
	}
	// The owner of a bucket cannot give away the content of objects that are not its own.
	return !q.objectDecides() || ownerOf(bucket, &q.object.Summary) == bucket.Owner
}

// objectDecides reports whether it is the object's owner and ACL that count, and not the bucket's.
func (q question) objectDecides() bool {
	return q.object != nil && q.permission != 0 && q.permission != fullControl
}

func (q question) byOwnerOrACL() bool {
	account, bucket := q.identity.Account, q.ref.bucket
	if q.identity.Root || account == bucket.Owner && !q.objectDecides() || account != "" && account == q.initiator {
		return true
	}
	if q.permission == 0 || q.permission == writePermission && q.version != nil {
		return false
	}
	acl := bucket.ACL
	if q.object != nil {
		acl = q.object.ACL
		if account == ownerOf(bucket, &q.object.Summary) {
			return true
		}
	}
	return bucket.Ownership != ownerEnforced && grants(acl, account, q.permission, publicAccessOf(&bucket.Settings).IgnoreACLs)
}
