package gateway

import (
	"cmp"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A bucketSetting is a subresource of a bucket, such as ?cors. Its owner has access, and
// a policy can give others access, but an ACL cannot. The package's doc lists the steps for adding one.
type bucketSetting struct {
	subresource string
	// name, after Get, Put or Delete, is the name of each S3 operation.
	name string
	// action, after Get or Put, is what a policy must allow. Deleting needs the Put action.
	action string
	// deleteName and deleteAction are whole names, for where S3 departs from those two patterns.
	deleteName, deleteAction string
	// Each handler that is not nil gets a route.
	onGet, onPut, onDelete handler
}

func bucketSettings() []bucketSetting {
	return []bucketSetting{{
		subresource: "location", name: "BucketLocation", action: "BucketLocation",
		onGet: (*Server).getBucketLocation,
	}, {
		subresource: "policy", name: "BucketPolicy", action: "BucketPolicy", deleteAction: "DeleteBucketPolicy",
		onGet:    getDocument(catalog.PolicyDocument, "application/json", noSuchPolicy, "policy"),
		onPut:    (*Server).putBucketPolicy,
		onDelete: deleteDocument(catalog.PolicyDocument),
	}, {
		subresource: "policyStatus", name: "BucketPolicyStatus", action: "BucketPolicyStatus",
		onGet: (*Server).getBucketPolicyStatus,
	}, {
		subresource: "publicAccessBlock", name: "PublicAccessBlock", action: "BucketPublicAccessBlock",
		onGet:    (*Server).getPublicAccessBlock,
		onPut:    (*Server).putPublicAccessBlock,
		onDelete: clearSetting(func(s *catalog.Settings) { s.PublicAccess = nil }),
	}, {
		subresource: "ownershipControls", name: "BucketOwnershipControls", action: "BucketOwnershipControls",
		onGet:    (*Server).getOwnershipControls,
		onPut:    (*Server).putOwnershipControls,
		onDelete: clearSetting(func(s *catalog.Settings) { s.Ownership = "" }),
	}, {
		subresource: "versioning", name: "BucketVersioning", action: "BucketVersioning",
		onGet: (*Server).getBucketVersioning,
		onPut: (*Server).putBucketVersioning,
	}, {
		subresource: "object-lock", name: "ObjectLockConfiguration", action: "BucketObjectLockConfiguration",
		onGet: (*Server).getLockConfiguration,
		onPut: (*Server).putLockConfiguration,
	}, {
		subresource: "encryption", name: "BucketEncryption", action: "EncryptionConfiguration",
		onGet:    (*Server).getBucketEncryption,
		onPut:    (*Server).putBucketEncryption,
		onDelete: clearSetting(func(s *catalog.Settings) { s.Encryption = catalog.EncryptionSettings{} }),
	}, {
		subresource: "lifecycle", name: "BucketLifecycleConfiguration", action: "LifecycleConfiguration", deleteName: "DeleteBucketLifecycle",
		onGet:    (*Server).getBucketLifecycle,
		onPut:    (*Server).putBucketLifecycle,
		onDelete: deleteDocument(catalog.LifecycleDocument),
	}, {
		subresource: "cors", name: "BucketCors", action: "BucketCORS",
		onGet:    getDocument(catalog.CORSDocument, xmlType, noSuchCORS, "CORS rules"),
		onPut:    (*Server).putBucketCORS,
		onDelete: deleteDocument(catalog.CORSDocument),
	}, {
		subresource: "tagging", name: "BucketTagging", action: "BucketTagging",
		onGet:    getDocument(catalog.TagsDocument, xmlType, noSuchTagSet, "tags"),
		onPut:    (*Server).putBucketTagging,
		onDelete: deleteDocument(catalog.TagsDocument),
	}, {
		subresource: "resize", name: "BucketResize", action: "ResizeConfiguration",
		onGet:    getDocument(catalog.ResizeDocument, xmlType, noSuchConfiguration, "sizes for images"),
		onPut:    (*Server).putBucketResize,
		onDelete: deleteDocument(catalog.ResizeDocument),
	}}
}

func settingRoutes(settings []bucketSetting) (table []route) {
	for _, s := range settings {
		add := func(method, name, action string, handle handler) {
			if handle != nil {
				table = append(table, bucketRoute(method, name, s.subresource, ownerAction(action), handle))
			}
		}
		add(get, "Get"+s.name, "Get"+s.action, s.onGet)
		add(put, "Put"+s.name, "Put"+s.action, s.onPut)
		add(del, cmp.Or(s.deleteName, "Delete"+s.name), cmp.Or(s.deleteAction, "Put"+s.action), s.onDelete)
	}
	return table
}
