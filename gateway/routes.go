package gateway

import "net/http"

// A route is one S3 operation.
type route struct {
	name   string
	method string
	level  level
	// subresource, if set, is the parameter that selects the operation.
	subresource string
	// copies says that x-amz-copy-source selects it.
	copies bool
	// parameters are the others that it understands. Any else is refused.
	parameters []string
	// conditions are the conditional headers that a write honours. Any else is refused.
	conditions []string
	// makesBucket says that the bucket need not exist.
	makesBucket bool
	handle      func(*Server, *call) error
}

// routes lists every operation. The first match wins, so a plain operation
// comes after those that add a subresource to it.
func routes() []route {
	const get, head, put, post, remove = http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete
	var (
		version = []string{"versionId"}
		part    = []string{"partNumber"}
		read    = []string{
			"versionId", "partNumber", "response-cache-control", "response-content-disposition",
			"response-content-encoding", "response-content-language", "response-content-type", "response-expires",
		}
		listing = func(more ...string) []string { return append(more, "prefix", "delimiter", "encoding-type") }

		onWrite  = []string{"If-Match", "If-None-Match"}
		onDelete = []string{"If-Match", "X-Amz-If-Match-Size", "X-Amz-If-Match-Last-Modified-Time"}
	)
	return []route{
		{name: "GetObjectTagging", method: get, level: objectLevel, subresource: "tagging", parameters: version, handle: (*Server).getObjectTagging},
		{name: "ListParts", method: get, level: objectLevel, subresource: "uploadId", handle: (*Server).listParts,
			parameters: []string{"max-parts", "part-number-marker", "encoding-type"}},
		{name: "GetObject", method: get, level: objectLevel, parameters: read, handle: (*Server).getObject},
		{name: "HeadObject", method: head, level: objectLevel, parameters: read, handle: (*Server).headObject},

		{name: "UploadPartCopy", method: put, level: objectLevel, subresource: "uploadId", copies: true, parameters: part, handle: (*Server).uploadPartCopy},
		{name: "UploadPart", method: put, level: objectLevel, subresource: "uploadId", parameters: part, handle: (*Server).uploadPart},
		{name: "CopyObject", method: put, level: objectLevel, copies: true, conditions: onWrite, handle: (*Server).copyObject},
		{name: "PutObject", method: put, level: objectLevel, conditions: onWrite, handle: (*Server).putObject},

		{name: "AbortMultipartUpload", method: remove, level: objectLevel, subresource: "uploadId", handle: (*Server).abortUpload},
		{name: "DeleteObject", method: remove, level: objectLevel, parameters: version, conditions: onDelete, handle: (*Server).deleteObject},
		{name: "CreateMultipartUpload", method: post, level: objectLevel, subresource: "uploads", conditions: onWrite, handle: (*Server).createUpload},
		{name: "CompleteMultipartUpload", method: post, level: objectLevel, subresource: "uploadId", conditions: onWrite, handle: (*Server).completeUpload},

		{name: "GetBucketLocation", method: get, level: bucketLevel, subresource: "location", handle: (*Server).getBucketLocation},
		{name: "GetBucketVersioning", method: get, level: bucketLevel, subresource: "versioning", handle: (*Server).getBucketVersioning},
		{name: "ListMultipartUploads", method: get, level: bucketLevel, subresource: "uploads", handle: (*Server).listUploads,
			parameters: listing("max-uploads", "key-marker", "upload-id-marker")},
		{name: "ListObjectVersions", method: get, level: bucketLevel, subresource: "versions", handle: (*Server).listObjectVersions,
			parameters: listing("max-keys", "key-marker", "version-id-marker")},
		{name: "ListObjectsV2", method: get, level: bucketLevel, subresource: "list-type", handle: (*Server).listObjectsV2,
			parameters: listing("max-keys", "continuation-token", "start-after", "fetch-owner")},
		{name: "ListObjects", method: get, level: bucketLevel, parameters: listing("max-keys", "marker"), handle: (*Server).listObjects},

		{name: "HeadBucket", method: head, level: bucketLevel, handle: (*Server).headBucket},
		{name: "CreateBucket", method: put, level: bucketLevel, makesBucket: true, handle: (*Server).createBucket},
		{name: "DeleteBucket", method: remove, level: bucketLevel, handle: (*Server).deleteBucket},
		{name: "DeleteObjects", method: post, level: bucketLevel, subresource: "delete", handle: (*Server).deleteObjects},

		{name: "ListBuckets", method: get, level: serviceLevel, handle: (*Server).listBuckets,
			parameters: []string{"prefix", "max-buckets", "continuation-token", "bucket-region"}},
	}
}
