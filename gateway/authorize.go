package gateway

import (
	"errors"
	"net/http"

	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// An accessCheck is one question for package access: may the call's caller take this action on this resource?
type accessCheck struct {
	*call
	action   access.Action
	resource access.Resource
	// tagSource is set for a copy that takes its source's tags in place of the request's.
	tagSource *catalog.Object
	// keyIsPrefix asks about listing the bucket, with the resource's key as the prefix.
	keyIsPrefix bool
}

func (c *call) check(action access.Action, resource access.Resource) accessCheck {
	return accessCheck{call: c, action: action, resource: resource}
}

func (q accessCheck) request() access.Request {
	request := access.Request{Caller: q.identity, Action: q.action, Resource: q.resource}
	if q.keyIsPrefix {
		request.Resource.Key = ""
	}
	return request
}

func (q accessCheck) allowed() (bool, error) {
	return q.server.decider.Allows(q.ctx, q.request(), q.conditionValues)
}

// require returns AccessDenied unless the caller is allowed.
func (q accessCheck) require() error {
	allowed, err := q.allowed()
	if err == nil && !allowed {
		return q.refusal()
	}
	return err
}

// refusal reads the same whatever the reason, so that it reveals nothing.
func (q accessCheck) refusal() error {
	action := q.request().ActionName()
	if q.identity.Account == "" {
		return accessDenied.errorf("Access Denied: an anonymous request has no right to %s here.", action)
	}
	return accessDenied.errorf("Access Denied: this key of the account %q has no right to %s here.", q.identity.Account, action)
}

// targetResource returns what the request's URL names, without the stored object.
func (c *call) targetResource() access.Resource {
	return access.Resource{Bucket: c.bucket, NewBucket: c.target.bucket, Key: c.target.key, Version: c.versionID}
}

// requireAlso returns AccessDenied unless the caller may take a further action on the call's target.
func (c *call) requireAlso(action access.Action) error {
	return c.check(action, c.targetResource()).require()
}

// checkObject asks about an action on the call's stored object.
func (c *call) checkObject(action access.Action) accessCheck {
	q := c.check(action, c.targetResource())
	q.resource.Object = c.object
	return q
}

// mayAlso reports whether the caller may take a further action on the call's stored object.
func (c *call) mayAlso(action access.Action) bool {
	allowed, _ := c.checkObject(action).allowed()
	return allowed
}

// authorizeAndRun applies the route's accessRule. No handler is called from anywhere else.
func (s *Server) authorizeAndRun(c *call) error {
	q := c.check(c.route.rule.action, c.targetResource())
	switch c.route.rule.scope {
	case objectScope:
		// openTarget may have found the object together with its bucket.
		if c.object != nil {
			if err := c.checkObject(q.action).require(); err != nil {
				return err
			}
			if err := c.route.handle(s, c); !errors.Is(err, catalog.ErrReplaced) {
				return err
			}
		}
		return c.withObject(q.action, q.resource, func(object *catalog.Object) error {
			c.object = object
			return c.route.handle(s, c)
		})
	case uploadScope:
		if upload, err := s.openUpload(c); err == nil {
			q.resource.Initiator = upload.Initiator
		}
		fallthrough
	case accountScope, bucketScope:
		if err := q.require(); err != nil {
			return err
		}
	case batchScope:
		if !access.MightAllowSomeKey(q.request()) {
			return q.refusal()
		}
	case preflightScope:
	default:
		return accessDenied.errorf("%s has no rule that says who may call it.", c.route.name)
	}
	return c.route.handle(s, c)
}

// withObject looks a version up and, if the caller may take the action on it, calls use.
// It starts again while use returns catalog.ErrReplaced, so the version that is
// used is always the one that was decided on.
func (c *call) withObject(action access.Action, at access.Resource, use func(*catalog.Object) error) error {
	return c.server.catalog.WithObject(c.ctx, at.Bucket, at.Key, at.Version, func(object *catalog.Object, err error) error {
		q := c.check(action, at)
		if errors.Is(err, catalog.ErrNoSuchKey) || errors.Is(err, catalog.ErrNoSuchVersion) {
			return q.missingObjectError(err)
		} else if err != nil {
			return err
		}
		q.resource.Object = object
		if err := q.require(); err != nil {
			return err
		}
		return use(object)
	})
}

// missingObjectError says that an object does not exist only to callers who
// could find that out by listing the bucket. All others get AccessDenied.
func (q accessCheck) missingObjectError(cause error) error {
	listing := q.check(s3Action("ListBucket", access.Read), q.resource)
	listing.keyIsPrefix = true
	if allowed, err := listing.allowed(); err != nil {
		return err
	} else if !allowed {
		return q.refusal()
	}
	found, ok := errors.AsType[*catalog.MarkerError](cause)
	if !ok {
		return cause
	}
	if q.route.copies {
		if q.resource.Version != nil {
			return invalidRequest.errorf("The source of a copy cannot be a delete marker.")
		}
		return cause
	}
	q.setAlways("x-amz-delete-marker", "true")
	q.setAlways("x-amz-version-id", found.Marker.Version.String())
	if q.resource.Version == nil {
		return cause
	}
	q.setAlways("Allow", http.MethodDelete)
	q.setAlways("Last-Modified", found.Marker.Modified.Format(http.TimeFormat))
	return methodNotAllowed.errorf("The version is a delete marker, which can only be deleted.")
}
