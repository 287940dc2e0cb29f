package gateway

// A rule says who may take an operation.
type rule struct {
	subject subject
	// action is what a policy must allow. VersionAction, if there is one, takes
	// its place when the request names a version.
	action, versionAction string
	// permission is what an ACL must grant. Zero means that no ACL does.
	permission permission
}

// A subject is what the dispatcher looks up and decides on before a handler runs.
// Zero is none, and a route with no subject is refused to everybody.
type subject uint8

const (
	// anAccount admits any account. No bucket is looked up.
	anAccount subject = iota + 1
	// theBucket goes by the bucket's owner, policy and ACL.
	theBucket
	// theUpload also admits the account that began the upload.
	theUpload
	// theObject goes by the object's owner, ACL and tags, and hands it to the handler.
	theObject
	// eachKey refuses those who can have no right to any key. The handler asks about each.
	eachKey
	// theOrigin admits anyone: a browser's preflight has no credentials.
	theOrigin
)

func onBucket(action string, granted permission) rule {
	return rule{subject: theBucket, action: "s3:" + action, permission: granted}
}

// ownerOnly is for what only the bucket's owner, or those whom its policy names, may do.
func ownerOnly(action string) rule { return onBucket(action, 0) }

func onObject(action, versionAction string, granted permission) rule {
	return rule{subject: theObject, action: "s3:" + action, versionAction: "s3:" + versionAction, permission: granted}
}

// The rules that handlers apply too, to what a request touches beside its target.
func readRule() rule { return onObject("GetObject", "GetObjectVersion", readPermission) }

func readTagsRule() rule {
	return onObject("GetObjectTagging", "GetObjectVersionTagging", fullControl)
}

func deleteRule() rule {
	return rule{subject: theBucket, action: "s3:DeleteObject", versionAction: "s3:DeleteObjectVersion", permission: writePermission}
}
