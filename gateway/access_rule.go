package gateway

import "github.com/flatstore/flatstore/internal/identity/access"

// An accessRule says what a route's caller must be allowed to do.
type accessRule struct {
	scope  scope
	action access.Action
}

// A scope says what is looked up, and asked about, before a route's handler runs.
// A route whose scope is left at zero is refused to everybody.
type scope uint8

const (
	// accountScope is for actions on no existing bucket, so nothing is looked up.
	accountScope scope = iota + 1
	// bucketScope asks about the bucket, and the key if the request has one.
	bucketScope
	// uploadScope also looks up which account began the multipart upload.
	uploadScope
	// objectScope asks about the stored object, and hands that object to the handler.
	objectScope
	// batchScope refuses only callers who can have no right to any key. The handler asks about each key.
	batchScope
	// preflightScope asks nothing: a browser's preflight has no credentials.
	preflightScope
)

func onBucket(action access.Action) accessRule { return accessRule{bucketScope, action} }

func onObject(action access.Action) accessRule { return accessRule{objectScope, action} }

// s3Action takes an action's name without "s3:", and the permission by which an ACL grants it.
func s3Action(name string, granted access.Permission) access.Action {
	return access.Action{Name: "s3:" + name, Permission: granted}
}

// ownerAction is one that no ACL grants: it is for the bucket's owner, and those whom the bucket's policy names.
func ownerAction(name string) access.Action { return s3Action(name, 0) }

// versionedAction has a second name, for requests that name a version.
func versionedAction(name, versionName string, granted access.Permission) access.Action {
	return access.Action{Name: "s3:" + name, VersionName: "s3:" + versionName, Permission: granted}
}

// Both routes and handlers ask about these three.

func readAction() access.Action { return versionedAction("GetObject", "GetObjectVersion", access.Read) }

func readTagsAction() access.Action {
	return versionedAction("GetObjectTagging", "GetObjectVersionTagging", access.FullControl)
}

func deleteAction() access.Action {
	return versionedAction("DeleteObject", "DeleteObjectVersion", access.Write)
}
