package gateway

import (
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

type handler func(*Server, *call) error

// A route is one S3 operation.
type route struct {
	name   string
	method string
	level  level
	// subresource, if set, is the parameter that selects the operation.
	subresource string
	// copies says that x-amz-copy-source selects it, and form that a form does.
	copies, form bool
	// parameters are the others that it understands. Any else is refused.
	parameters []string
	// resizes says that it understands those of a resized image too, in a bucket that has turned that on.
	resizes bool
	// conditions are the conditional headers that a write honours. Any else is refused.
	conditions []string
	// takes are the protections that its headers may ask for. Any else is refused.
	takes  protection
	rule   rule
	handle handler
}

func (r *route) makesBucket() bool { return r.level == bucketLevel && r.rule.subject == anAccount }

func (r *route) isRead() bool { return r.method == http.MethodGet || r.method == http.MethodHead }

const get, head, put, post, remove = http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete

// routes lists every operation. The first match wins, so a plain operation
// comes after those that add a subresource to it.
func routes() []route {
	return slices.Concat(versionRoutes(), objectRoutes(), settingRoutes(), unsetRoutes(), bucketRoutes())
}

// versionRoutes are the subresources of one version.
func versionRoutes() []route {
	row := func(method, name, subresource string, r rule, takes protection, handle handler) route {
		return route{
			name: name, method: method, level: objectLevel, subresource: subresource,
			parameters: []string{"versionId"}, takes: takes, rule: r, handle: handle,
		}
	}
	return []route{
		row(get, "GetObjectAcl", "acl", onObject("GetObjectAcl", "GetObjectVersionAcl", readACLPermission), 0, (*Server).getObjectACL),
		row(put, "PutObjectAcl", "acl", onObject("PutObjectAcl", "PutObjectVersionAcl", writeACLPermission), anACL, (*Server).putObjectACL),
		row(get, "GetObjectTagging", "tagging", readTagsRule(), 0, (*Server).getObjectTagging),
		row(put, "PutObjectTagging", "tagging", onObject("PutObjectTagging", "PutObjectVersionTagging", fullControl), 0, (*Server).putObjectTagging),
		row(remove, "DeleteObjectTagging", "tagging", onObject("DeleteObjectTagging", "DeleteObjectVersionTagging", fullControl), 0, (*Server).deleteObjectTagging),
		row(get, "GetObjectRetention", "retention", lockRule("GetObjectRetention"), 0, (*Server).getObjectRetention),
		row(put, "PutObjectRetention", "retention", lockRule("PutObjectRetention"), 0, (*Server).putObjectRetention),
		row(get, "GetObjectLegalHold", "legal-hold", lockRule("GetObjectLegalHold"), 0, (*Server).getObjectLegalHold),
		row(put, "PutObjectLegalHold", "legal-hold", lockRule("PutObjectLegalHold"), 0, (*Server).putObjectLegalHold),
		row(get, "GetObjectAttributes", "attributes", readRule(), aCustomerKey, (*Server).getObjectAttributes),
		row(post, "RestoreObject", "restore", onObject("RestoreObject", "RestoreObject", fullControl), 0, (*Server).restoreObject),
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
		write    = onBucket("PutObject", writePermission)
	)
	table := []route{
		{name: "ListParts", method: get, subresource: "uploadId", parameters: []string{"max-parts", "part-number-marker", "encoding-type"},
			takes: aCustomerKey, rule: rule{subject: theUpload, action: "s3:ListMultipartUploadParts"}, handle: (*Server).listParts},
		{name: "GetObject", method: get, parameters: read, resizes: true, takes: aCustomerKey, rule: readRule(), handle: (*Server).getObject},
		{name: "HeadObject", method: head, parameters: read, resizes: true, takes: aCustomerKey, rule: readRule(), handle: (*Server).headObject},

		{name: "UploadPartCopy", method: put, subresource: "uploadId", copies: true, parameters: part,
			takes: whatUploadHas | aSourceKey, rule: write, handle: (*Server).uploadPartCopy},
		{name: "UploadPart", method: put, subresource: "uploadId", parameters: part, takes: whatUploadHas, rule: write, handle: (*Server).uploadPart},
		{name: "CopyObject", method: put, copies: true, conditions: onWrite, takes: whatObjectHas | aSourceKey, rule: write, handle: (*Server).copyObject},
		{name: "PutObject", method: put, conditions: onWrite, takes: whatObjectHas, rule: write, handle: (*Server).putObject},
		{name: "PostObject", method: post, form: true, takes: whatObjectHas, rule: write, handle: (*Server).postObject},

		{name: "AbortMultipartUpload", method: remove, subresource: "uploadId",
			rule: rule{subject: theUpload, action: "s3:AbortMultipartUpload"}, handle: (*Server).abortUpload},
		{name: "DeleteObject", method: remove, parameters: []string{"versionId"}, conditions: onDelete, rule: deleteRule(), handle: (*Server).deleteObject},
		{name: "CreateMultipartUpload", method: post, subresource: "uploads", conditions: onWrite, takes: whatObjectHas, rule: write, handle: (*Server).createUpload},
		{name: "CompleteMultipartUpload", method: post, subresource: "uploadId", conditions: onWrite, takes: whatUploadHas, rule: write, handle: (*Server).completeUpload},
		{name: "PreflightObject", method: http.MethodOptions, rule: rule{subject: theOrigin}, handle: (*Server).preflight},
	}
	for i := range table {
		table[i].level = objectLevel
	}
	return table
}

func setting(method, name, subresource string, r rule, handle handler) route {
	return route{name: name, method: method, level: bucketLevel, subresource: subresource, rule: r, handle: handle}
}

func settingRoutes() []route {
	putACL := setting(put, "PutBucketAcl", "acl", onBucket("PutBucketAcl", writeACLPermission), (*Server).putBucketACL)
	putACL.takes = anACL
	return []route{
		putACL,
		setting(get, "GetBucketAcl", "acl", onBucket("GetBucketAcl", readACLPermission), (*Server).getBucketACL),
		setting(get, "GetBucketLocation", "location", ownerOnly("GetBucketLocation"), (*Server).getBucketLocation),

		setting(get, "GetBucketPolicy", "policy", ownerOnly("GetBucketPolicy"), getDocument(catalog.PolicyDocument, "application/json", noSuchPolicy, "policy")),
		setting(put, "PutBucketPolicy", "policy", ownerOnly("PutBucketPolicy"), (*Server).putBucketPolicy),
		setting(remove, "DeleteBucketPolicy", "policy", ownerOnly("DeleteBucketPolicy"), deleteDocument(catalog.PolicyDocument)),
		setting(get, "GetBucketPolicyStatus", "policyStatus", ownerOnly("GetBucketPolicyStatus"), (*Server).getBucketPolicyStatus),

		setting(get, "GetPublicAccessBlock", "publicAccessBlock", ownerOnly("GetBucketPublicAccessBlock"), (*Server).getPublicAccessBlock),
		setting(put, "PutPublicAccessBlock", "publicAccessBlock", ownerOnly("PutBucketPublicAccessBlock"), (*Server).putPublicAccessBlock),
		setting(remove, "DeletePublicAccessBlock", "publicAccessBlock", ownerOnly("PutBucketPublicAccessBlock"), (*Server).deletePublicAccessBlock),

		setting(get, "GetBucketOwnershipControls", "ownershipControls", ownerOnly("GetBucketOwnershipControls"), (*Server).getOwnershipControls),
		setting(put, "PutBucketOwnershipControls", "ownershipControls", ownerOnly("PutBucketOwnershipControls"), (*Server).putOwnershipControls),
		setting(remove, "DeleteBucketOwnershipControls", "ownershipControls", ownerOnly("PutBucketOwnershipControls"), (*Server).deleteOwnershipControls),

		setting(get, "GetBucketVersioning", "versioning", ownerOnly("GetBucketVersioning"), (*Server).getBucketVersioning),
		setting(put, "PutBucketVersioning", "versioning", ownerOnly("PutBucketVersioning"), (*Server).putBucketVersioning),

		setting(get, "GetObjectLockConfiguration", "object-lock", ownerOnly("GetBucketObjectLockConfiguration"), (*Server).getLockConfiguration),
		setting(put, "PutObjectLockConfiguration", "object-lock", ownerOnly("PutBucketObjectLockConfiguration"), (*Server).putLockConfiguration),

		setting(get, "GetBucketEncryption", "encryption", ownerOnly("GetEncryptionConfiguration"), (*Server).getBucketEncryption),
		setting(put, "PutBucketEncryption", "encryption", ownerOnly("PutEncryptionConfiguration"), (*Server).putBucketEncryption),
		setting(remove, "DeleteBucketEncryption", "encryption", ownerOnly("PutEncryptionConfiguration"), (*Server).deleteBucketEncryption),

		setting(get, "GetBucketLifecycleConfiguration", "lifecycle", ownerOnly("GetLifecycleConfiguration"), (*Server).getBucketLifecycle),
		setting(put, "PutBucketLifecycleConfiguration", "lifecycle", ownerOnly("PutLifecycleConfiguration"), (*Server).putBucketLifecycle),
		setting(remove, "DeleteBucketLifecycle", "lifecycle", ownerOnly("PutLifecycleConfiguration"), deleteDocument(catalog.LifecycleDocument)),

		setting(get, "GetBucketCors", "cors", ownerOnly("GetBucketCORS"), getDocument(catalog.CORSDocument, xmlType, noSuchCORS, "CORS rules")),
		setting(put, "PutBucketCors", "cors", ownerOnly("PutBucketCORS"), (*Server).putBucketCORS),
		setting(remove, "DeleteBucketCors", "cors", ownerOnly("PutBucketCORS"), deleteDocument(catalog.CORSDocument)),

		setting(get, "GetBucketTagging", "tagging", ownerOnly("GetBucketTagging"), getDocument(catalog.TagsDocument, xmlType, noSuchTagSet, "tags")),
		setting(put, "PutBucketTagging", "tagging", ownerOnly("PutBucketTagging"), (*Server).putBucketTagging),
		setting(remove, "DeleteBucketTagging", "tagging", ownerOnly("PutBucketTagging"), deleteDocument(catalog.TagsDocument)),

		setting(get, "GetBucketResize", "resize", ownerOnly("GetResizeConfiguration"), getDocument(catalog.ResizeDocument, xmlType, noSuchConfiguration, "sizes for images")),
		setting(put, "PutBucketResize", "resize", ownerOnly("PutResizeConfiguration"), (*Server).putBucketResize),
		setting(remove, "DeleteBucketResize", "resize", ownerOnly("PutResizeConfiguration"), deleteDocument(catalog.ResizeDocument)),
	}
}

func bucketRoutes() []route {
	listing := func(name, subresource, action string, handle handler, parameters ...string) route {
		row := setting(get, name, subresource, onBucket(action, readPermission), handle)
		row.parameters = slices.Concat(parameters, []string{"prefix", "delimiter", "encoding-type"})
		return row
	}
	batch := deleteRule()
	batch.subject = eachKey
	return []route{
		listing("ListMultipartUploads", "uploads", "ListBucketMultipartUploads", (*Server).listUploads, "max-uploads", "key-marker", "upload-id-marker"),
		listing("ListObjectVersions", "versions", "ListBucketVersions", (*Server).listObjectVersions, "max-keys", "key-marker", "version-id-marker"),
		listing("ListObjectsV2", "list-type", "ListBucket", (*Server).listObjectsV2, "max-keys", "continuation-token", "start-after", "fetch-owner"),
		listing("ListObjects", "", "ListBucket", (*Server).listObjects, "max-keys", "marker"),

		setting(head, "HeadBucket", "", onBucket("ListBucket", readPermission), (*Server).headBucket),
		setting(remove, "DeleteBucket", "", ownerOnly("DeleteBucket"), (*Server).deleteBucket),
		setting(post, "DeleteObjects", "delete", batch, (*Server).deleteObjects),
		setting(http.MethodOptions, "PreflightBucket", "", rule{subject: theOrigin}, (*Server).preflight),
		{name: "CreateBucket", method: put, level: bucketLevel, takes: anACL | bucketSettings,
			rule: rule{subject: anAccount, action: "s3:CreateBucket"}, handle: (*Server).createBucket},
		{name: "ListBuckets", method: get, level: serviceLevel, parameters: []string{"prefix", "max-buckets", "continuation-token", "bucket-region"},
			rule: rule{subject: anAccount, action: "s3:ListAllMyBuckets"}, handle: (*Server).listBuckets},
	}
}
