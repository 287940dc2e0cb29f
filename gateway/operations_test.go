package gateway_test

import "strings"

// An operation is a request that selects a route, and that the bucket's owner could make.
type operation struct {
	name string
	// action is the one that AWS's reference gives. Only a preflight has none.
	action string
	// request is a method and a path, in which UPLOAD and SPARE stand for the ids of uploads.
	request string
	status  int
	body    string
	headers []string
}

func op(name, action, request string, status int, bodyAndHeaders ...string) operation {
	if bodyAndHeaders == nil {
		return operation{name: name, action: action, request: request, status: status}
	}
	return operation{name, action, request, status, bodyAndHeaders[0], bodyAndHeaders[1:]}
}

func (o operation) isRead() bool {
	return strings.HasPrefix(o.request, "GET ") || strings.HasPrefix(o.request, "HEAD ")
}

// isAnyAccounts is true of what touches no bucket that exists.
func (o operation) isAnyAccounts() bool { return o.name == "ListBuckets" || o.name == "CreateBucket" }

// operations has a row for each route, in an order in which all succeed.
func operations() []operation {
	const source, public = "x-amz-copy-source: photos/source", "x-amz-acl: public-read"
	batch := deletionOf("source")
	preflight := []string{"", "Origin: https://app.example.com", "Access-Control-Request-Method: PUT"}
	return []operation{
		op("ListBuckets", "ListAllMyBuckets", "GET /", 200),
		op("HeadBucket", "ListBucket", "HEAD /photos", 200),
		op("ListObjects", "ListBucket", "GET /photos", 200),
		op("ListObjectsV2", "ListBucket", "GET /photos?list-type=2", 200),
		op("ListObjectVersions", "ListBucketVersions", "GET /photos?versions", 200),
		op("ListMultipartUploads", "ListBucketMultipartUploads", "GET /photos?uploads", 200),
		op("ListParts", "ListMultipartUploadParts", "GET /photos/key?uploadId=UPLOAD", 200),
		op("GetObject", "GetObject", "GET /photos/key", 200),
		op("HeadObject", "GetObject", "HEAD /photos/key", 200),
		op("GetObjectAttributes", "GetObjectAttributes", "GET /photos/key?attributes", 200, "", "x-amz-object-attributes: ETag"),
		op("GetObjectAcl", "GetObjectAcl", "GET /photos/key?acl", 200),
		op("GetObjectTagging", "GetObjectTagging", "GET /photos/key?tagging", 200),
		op("GetObjectRetention", "GetObjectRetention", "GET /photos/key?retention", 200),
		op("GetObjectLegalHold", "GetObjectLegalHold", "GET /photos/key?legal-hold", 200),
		op("GetBucketAcl", "GetBucketAcl", "GET /photos?acl", 200),
		op("GetBucketLocation", "GetBucketLocation", "GET /photos?location", 200),
		op("GetBucketPolicy", "GetBucketPolicy", "GET /photos?policy", 200),
		op("GetBucketPolicyStatus", "GetBucketPolicyStatus", "GET /photos?policyStatus", 200),
		op("GetPublicAccessBlock", "GetBucketPublicAccessBlock", "GET /photos?publicAccessBlock", 200),
		op("GetBucketOwnershipControls", "GetBucketOwnershipControls", "GET /photos?ownershipControls", 200),
		op("GetBucketVersioning", "GetBucketVersioning", "GET /photos?versioning", 200),
		op("GetObjectLockConfiguration", "GetBucketObjectLockConfiguration", "GET /photos?object-lock", 200),
		op("GetBucketEncryption", "GetEncryptionConfiguration", "GET /photos?encryption", 200),
		op("GetBucketLifecycleConfiguration", "GetLifecycleConfiguration", "GET /photos?lifecycle", 200),
		op("GetBucketCors", "GetBucketCORS", "GET /photos?cors", 200),
		op("GetBucketResize", "GetResizeConfiguration", "GET /photos?resize", 200),
		op("GetBucketTagging", "GetBucketTagging", "GET /photos?tagging", 200),
		op("GetBucketWebsite", "GetBucketWebsite", "GET /photos?website", 404),
		op("GetBucketReplication", "GetReplicationConfiguration", "GET /photos?replication", 404),
		op("GetBucketLogging", "GetBucketLogging", "GET /photos?logging", 200),
		op("GetBucketNotificationConfiguration", "GetBucketNotification", "GET /photos?notification", 200),
		op("GetBucketAccelerateConfiguration", "GetAccelerateConfiguration", "GET /photos?accelerate", 200),
		op("GetBucketRequestPayment", "GetBucketRequestPayment", "GET /photos?requestPayment", 200),
		op("ListBucketAnalyticsConfigurations", "GetAnalyticsConfiguration", "GET /photos?analytics", 200),
		op("ListBucketInventoryConfigurations", "GetInventoryConfiguration", "GET /photos?inventory", 200),
		op("ListBucketMetricsConfigurations", "GetMetricsConfiguration", "GET /photos?metrics", 200),
		op("ListBucketIntelligentTieringConfigurations", "GetIntelligentTieringConfiguration", "GET /photos?intelligent-tiering", 200),
		op("PreflightBucket", "", "OPTIONS /photos", 200, preflight...),
		op("PreflightObject", "", "OPTIONS /photos/key", 200, preflight...),

		op("RestoreObject", "RestoreObject", "POST /photos/key?restore", 200, element("RestoreRequest/Days", "1")),
		op("PutObjectAcl", "PutObjectAcl", "PUT /photos/key?acl", 200, "", public),
		op("PutObjectTagging", "PutObjectTagging", "PUT /photos/key?tagging", 200, tagging("new", "tag")),
		op("DeleteObjectTagging", "DeleteObjectTagging", "DELETE /photos/key?tagging", 204),
		op("PutObjectRetention", "PutObjectRetention", "PUT /photos/key?retention", 200, retention("GOVERNANCE", later)),
		op("PutObjectLegalHold", "PutObjectLegalHold", "PUT /photos/key?legal-hold", 200, legalHold("OFF")),
		op("PutObject", "PutObject", "PUT /photos/key", 200, "new"),
		op("CopyObject", "PutObject", "PUT /photos/key", 200, "", source),
		op("PostObject", "PutObject", "POST /photos", 204),
		op("CreateMultipartUpload", "PutObject", "POST /photos/key?uploads", 200),
		op("UploadPart", "PutObject", "PUT /photos/key?uploadId=UPLOAD&partNumber=2", 200, "new"),
		op("UploadPartCopy", "PutObject", "PUT /photos/key?uploadId=UPLOAD&partNumber=3", 200, "", source),
		op("CompleteMultipartUpload", "PutObject", "POST /photos/key?uploadId=UPLOAD", 200, element("CompleteMultipartUpload", upload{}.list(1, "part").listed)),
		op("AbortMultipartUpload", "AbortMultipartUpload", "DELETE /photos/key?uploadId=SPARE", 204),
		op("DeleteObject", "DeleteObject", "DELETE /photos/key", 204),
		op("DeleteObjects", "DeleteObject", "POST /photos?delete", 200, batch, contentMD5(batch)),

		op("CreateBucket", "CreateBucket", "PUT /new", 200),
		op("PutBucketVersioning", "PutBucketVersioning", "PUT /empty?versioning", 200, versioning("Enabled")),
		op("DeleteBucket", "DeleteBucket", "DELETE /empty", 204),
		op("PutBucketAcl", "PutBucketAcl", "PUT /photos?acl", 200, "", public),
		op("PutBucketPolicy", "PutBucketPolicy", "PUT /photos?policy", 204, policyOf(allow("bob", "GetObject", "*"))),
		op("DeleteBucketPolicy", "DeleteBucketPolicy", "DELETE /photos?policy", 204),
		op("PutPublicAccessBlock", "PutBucketPublicAccessBlock", "PUT /photos?publicAccessBlock", 200, publicAccessBlock("BlockPublicAcls")),
		op("DeletePublicAccessBlock", "PutBucketPublicAccessBlock", "DELETE /photos?publicAccessBlock", 204),
		op("PutBucketOwnershipControls", "PutBucketOwnershipControls", "PUT /photos?ownershipControls", 200, ownership("BucketOwnerPreferred")),
		op("DeleteBucketOwnershipControls", "PutBucketOwnershipControls", "DELETE /photos?ownershipControls", 204),
		op("PutObjectLockConfiguration", "PutBucketObjectLockConfiguration", "PUT /photos?object-lock", 200, locking(defaultRetention("GOVERNANCE", "Days", "1"))),
		op("PutBucketEncryption", "PutEncryptionConfiguration", "PUT /photos?encryption", 200, encryptionRule(byDefault("aws:kms", "other"))),
		op("DeleteBucketEncryption", "PutEncryptionConfiguration", "DELETE /photos?encryption", 204),
		op("PutBucketLifecycleConfiguration", "PutLifecycleConfiguration", "PUT /photos?lifecycle", 200, expiringAfter("1")),
		op("DeleteBucketLifecycle", "PutLifecycleConfiguration", "DELETE /photos?lifecycle", 204),
		op("PutBucketCors", "PutBucketCORS", "PUT /photos?cors", 200, corsOf(corsRule("*", "GET"))),
		op("DeleteBucketCors", "PutBucketCORS", "DELETE /photos?cors", 204),
		op("PutBucketTagging", "PutBucketTagging", "PUT /photos?tagging", 204, tagging("new", "tag")),
		op("DeleteBucketTagging", "PutBucketTagging", "DELETE /photos?tagging", 204),
		op("PutBucketResize", "PutResizeConfiguration", "PUT /photos?resize", 200, resizing("20x20")),
		op("DeleteBucketResize", "PutResizeConfiguration", "DELETE /photos?resize", 204),
		op("DeleteBucketWebsite", "DeleteBucketWebsite", "DELETE /photos?website", 204),
		op("DeleteBucketReplication", "PutReplicationConfiguration", "DELETE /photos?replication", 204),
		op("PutBucketLogging", "PutBucketLogging", "PUT /photos?logging", 200, element("BucketLoggingStatus")),
		op("PutBucketNotificationConfiguration", "PutBucketNotification", "PUT /photos?notification", 200, element("NotificationConfiguration")),
		op("PutBucketAccelerateConfiguration", "PutAccelerateConfiguration", "PUT /photos?accelerate", 200, element("AccelerateConfiguration")),
		op("PutBucketRequestPayment", "PutBucketRequestPayment", "PUT /photos?requestPayment", 200, element("RequestPaymentConfiguration/Payer", "BucketOwner")),
	}
}

func expiringAfter(days string) string {
	return element("LifecycleConfiguration/Rule", element("ID", "old"), element("Filter"), element("Status", "Enabled"), element("Expiration/Days", days))
}
