package gateway

import (
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/internal/identity/access"
)

type handler func(*Server, *call) error

// A route is one S3 operation.
type route struct {
	name   string
	method string
	level  level
	// subresource, if set, is the parameter that selects the operation.
	subresource string
	// copies says that the request must have x-amz-copy-source, and form that it must be a browser's form.
	copies, form bool
	// parameters are the other query parameters that the operation understands. unsupported.go deals with the rest.
	parameters []string
	// resizes says that it also takes width, height, fit and format, in a bucket that has resizing turned on.
	resizes bool
	// conditions are the conditional headers that a write honours. Others are refused.
	conditions []string
	// accepts are the groups of headers that the operation applies. Others are refused.
	accepts headerGroup
	rule    accessRule
	handle  handler
}

func (r *route) makesBucket() bool { return r.level == bucketLevel && r.rule.scope == accountScope }

func (r *route) isRead() bool { return r.method == http.MethodGet || r.method == http.MethodHead }

const get, head, put, post, del = http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete

// routes lists every operation. The first match wins, so a plain operation
// comes after those that add a subresource to it.
func routes() []route {
	return slices.Concat(
		versionRoutes(), objectRoutes(), bucketACLRoutes(),
		settingRoutes(bucketSettings()), settingRoutes(unimplementedSettings()), unimplementedListRoutes(), bucketRoutes())
}

// versionRoutes are the subresources of one version.
func versionRoutes() []route {
	row := func(method, name, subresource string, action access.Action, accepts headerGroup, handle handler) route {
		return route{
			name: name, method: method, level: objectLevel, subresource: subresource,
			parameters: []string{"versionId"}, accepts: accepts, rule: onObject(action), handle: handle,
		}
	}
	return []route{
		row(get, "GetObjectAcl", "acl", versionedAction("GetObjectAcl", "GetObjectVersionAcl", access.ReadACL), 0, (*Server).getObjectACL),
		row(put, "PutObjectAcl", "acl", versionedAction("PutObjectAcl", "PutObjectVersionAcl", access.WriteACL), aclGroup, (*Server).putObjectACL),
		row(get, "GetObjectTagging", "tagging", readTagsAction(), 0, (*Server).getObjectTagging),
		row(put, "PutObjectTagging", "tagging", versionedAction("PutObjectTagging", "PutObjectVersionTagging", access.FullControl), 0, (*Server).putObjectTagging),
		row(del, "DeleteObjectTagging", "tagging", versionedAction("DeleteObjectTagging", "DeleteObjectVersionTagging", access.FullControl), 0, (*Server).deleteObjectTagging),
		row(get, "GetObjectRetention", "retention", ownerAction("GetObjectRetention"), 0, (*Server).getObjectRetention),
		row(put, "PutObjectRetention", "retention", ownerAction("PutObjectRetention"), 0, (*Server).putObjectRetention),
		row(get, "GetObjectLegalHold", "legal-hold", ownerAction("GetObjectLegalHold"), 0, (*Server).getObjectLegalHold),
		row(put, "PutObjectLegalHold", "legal-hold", ownerAction("PutObjectLegalHold"), 0, (*Server).putObjectLegalHold),
		row(get, "GetObjectAttributes", "attributes", readAction(), customerKeyGroup, (*Server).getObjectAttributes),
		row(post, "RestoreObject", "restore", s3Action("RestoreObject", access.FullControl), 0, (*Server).restoreObject),
	}
}

func objectRoutes() []route {
	var (
		part = []string{"partNumber"}
		read = []string{
			"versionId", "partNumber", "response-cache-control", "response-content-disposition",
			"response-content-encoding", "response-content-language", "response-content-type", "response-expires",
		}
		onWrite  = []string{"If-Match", "If-None-Match"}
		onDelete = []string{"If-Match", "X-Amz-If-Match-Size", "X-Amz-If-Match-Last-Modified-Time"}
		write    = onBucket(s3Action("PutObject", access.Write))
	)
	table := []route{
		{name: "ListParts", method: get, subresource: "uploadId", parameters: []string{"max-parts", "part-number-marker", "encoding-type"},
			accepts: customerKeyGroup, rule: accessRule{uploadScope, s3Action("ListMultipartUploadParts", 0)}, handle: (*Server).listParts},
		{name: "GetObject", method: get, parameters: read, resizes: true, accepts: customerKeyGroup, rule: onObject(readAction()), handle: (*Server).getObject},
		{name: "HeadObject", method: head, parameters: read, resizes: true, accepts: customerKeyGroup, rule: onObject(readAction()), handle: (*Server).headObject},

		{name: "UploadPartCopy", method: put, subresource: "uploadId", copies: true, parameters: part,
			accepts: uploadGroups | sourceKeyGroup, rule: write, handle: (*Server).uploadPartCopy},
		{name: "UploadPart", method: put, subresource: "uploadId", parameters: part, accepts: uploadGroups, rule: write, handle: (*Server).uploadPart},
		{name: "CopyObject", method: put, copies: true, conditions: onWrite, accepts: newObjectGroups | sourceKeyGroup, rule: write, handle: (*Server).copyObject},
		{name: "PutObject", method: put, conditions: onWrite, accepts: newObjectGroups, rule: write, handle: (*Server).putObject},
		{name: "PostObject", method: post, form: true, accepts: newObjectGroups, rule: write, handle: (*Server).postObject},

		{name: "AbortMultipartUpload", method: del, subresource: "uploadId",
			rule: accessRule{uploadScope, s3Action("AbortMultipartUpload", 0)}, handle: (*Server).abortUpload},
		{name: "DeleteObject", method: del, parameters: []string{"versionId"}, conditions: onDelete, rule: onBucket(deleteAction()), handle: (*Server).deleteObject},
		{name: "CreateMultipartUpload", method: post, subresource: "uploads", conditions: onWrite, accepts: newObjectGroups, rule: write, handle: (*Server).createUpload},
		{name: "CompleteMultipartUpload", method: post, subresource: "uploadId", conditions: onWrite, accepts: uploadGroups, rule: write, handle: (*Server).completeUpload},
		{name: "PreflightObject", method: http.MethodOptions, rule: accessRule{scope: preflightScope}, handle: (*Server).preflight},
	}
	for i := range table {
		table[i].level = objectLevel
	}
	return table
}

func bucketRoute(method, name, subresource string, action access.Action, handle handler) route {
	return route{name: name, method: method, level: bucketLevel, subresource: subresource, rule: onBucket(action), handle: handle}
}

func bucketACLRoutes() []route {
	putACL := bucketRoute(put, "PutBucketAcl", "acl", s3Action("PutBucketAcl", access.WriteACL), (*Server).putBucketACL)
	putACL.accepts = aclGroup
	return []route{
		putACL,
		bucketRoute(get, "GetBucketAcl", "acl", s3Action("GetBucketAcl", access.ReadACL), (*Server).getBucketACL),
	}
}

func bucketRoutes() []route {
	listing := func(name, subresource, action string, handle handler, parameters ...string) route {
		row := bucketRoute(get, name, subresource, s3Action(action, access.Read), handle)
		row.parameters = slices.Concat(parameters, []string{"prefix", "delimiter", "encoding-type"})
		return row
	}
	return []route{
		listing("ListMultipartUploads", "uploads", "ListBucketMultipartUploads", (*Server).listUploads, "max-uploads", "key-marker", "upload-id-marker"),
		listing("ListObjectVersions", "versions", "ListBucketVersions", (*Server).listObjectVersions, "max-keys", "key-marker", "version-id-marker"),
		listing("ListObjectsV2", "list-type", "ListBucket", (*Server).listObjectsV2, "max-keys", "continuation-token", "start-after", "fetch-owner"),
		listing("ListObjects", "", "ListBucket", (*Server).listObjects, "max-keys", "marker"),

		bucketRoute(head, "HeadBucket", "", s3Action("ListBucket", access.Read), (*Server).headBucket),
		bucketRoute(del, "DeleteBucket", "", ownerAction("DeleteBucket"), (*Server).deleteBucket),
		{name: "DeleteObjects", method: post, level: bucketLevel, subresource: "delete",
			rule: accessRule{batchScope, deleteAction()}, handle: (*Server).deleteObjects},
		{name: "PreflightBucket", method: http.MethodOptions, level: bucketLevel, rule: accessRule{scope: preflightScope}, handle: (*Server).preflight},
		{name: "CreateBucket", method: put, level: bucketLevel, accepts: aclGroup | newBucketGroup,
			rule: accessRule{accountScope, s3Action("CreateBucket", 0)}, handle: (*Server).createBucket},
		{name: "ListBuckets", method: get, level: serviceLevel, parameters: []string{"prefix", "max-buckets", "continuation-token", "bucket-region"},
			rule: accessRule{accountScope, s3Action("ListAllMyBuckets", 0)}, handle: (*Server).listBuckets},
	}
}
