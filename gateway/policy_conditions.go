package gateway

import (
	"crypto/tls"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// conditionValues is an access.Conditions: it reads a policy's condition keys from the
// HTTP request. A header or body that cannot be parsed gives no values, and the handler
// then refuses the request for the same reason.
func (q accessCheck) conditionValues(name string) []string {
	if key, ok := strings.CutPrefix(name, "s3:requestobjecttag/"); ok {
		return access.TagValues(q.newTags(), key)
	}
	switch name {
	case "s3:requestobjecttagkeys":
		var keys []string
		for _, tag := range q.newTags() {
			keys = append(keys, tag.Key)
		}
		return keys
	case "s3:prefix", "s3:delimiter", "s3:max-keys":
		if !q.keyIsPrefix {
			return q.Query[name[len("s3:"):]]
		} else if name == "s3:prefix" {
			return []string{q.resource.Key}
		}
		return nil
	}
	if value := q.value(name); value != "" {
		return []string{value}
	}
	return nil
}

// newTags returns the tags that the object will have if the request succeeds.
func (q accessCheck) newTags() []catalog.Tag {
	if q.tagSource != nil {
		return q.tagSource.Tags
	}
	if upload := q.continuedUpload(); upload != nil {
		return upload.Tags
	}
	tags, _ := q.requestedTags()
	return tags
}

// value returns "" for a key that the request lacks.
func (q accessCheck) value(name string) string {
	switch name {
	case "s3:x-amz-copy-source":
		// The source is normalised, so that no other spelling of it gets past a Deny.
		source, _, err := parseCopySource(q.header(copySourceHeader))
		if err != nil {
			return ""
		}
		return source.bucket + "/" + source.key
	case "s3:locationconstraint":
		if q.route.makesBucket() {
			request, _ := q.bucketConfiguration()
			return strings.TrimSpace(request.LocationConstraint)
		}
	case "aws:requestedregion":
		if q.resource.Bucket != nil {
			return q.server.regionOf(q.resource.Bucket)
		}
	case "s3:if-none-match":
		// Any other value lets a write replace an object, which is what such a policy is to prevent.
		if q.action.Name == "s3:PutObject" && q.header("If-None-Match") != "*" {
			return ""
		}
	case "s3:objectcreationoperation":
		if q.action.Name == "s3:PutObject" {
			return strconv.FormatBool(!q.Query.Has("uploads") && !q.Query.Has("partNumber"))
		}
	}
	if strings.HasPrefix(name, "s3:x-amz-") || strings.HasPrefix(name, "s3:if-") {
		return q.headerValue(name[len("s3:"):])
	}
	if strings.HasPrefix(name, "s3:object-lock-") {
		return q.lockValue(name)
	}
	return q.connectionValue(name)
}

// continuedUpload returns the upload that the request adds a part to or completes, or nil. Such a request does not
// repeat the object's tags, ACL, lock or encryption, so conditions read them from the upload.
func (q accessCheck) continuedUpload() *catalog.Upload {
	if q.action.Name != "s3:PutObject" || !q.Query.Has("uploadId") {
		return nil
	}
	upload, _ := q.server.openUpload(q.call)
	return upload
}

// isUploadStartHeader reports whether a header, in lower case, counts only in the request that begins an upload.
func isUploadStartHeader(name string) bool {
	return name == "x-amz-acl" || name == "x-amz-storage-class" || strings.HasPrefix(name, "x-amz-grant-")
}

func (c *call) uploadStartHeaders() (stated []catalog.Header) {
	for name, values := range c.Header {
		name = strings.ToLower(name)
		if isUploadStartHeader(name) {
			stated = append(stated, catalog.Header{Name: name, Value: values[0]})
		}
	}
	return stated
}

func (q accessCheck) headerValue(name string) string {
	if isUploadStartHeader(name) || strings.HasPrefix(name, "x-amz-server-side-encryption") {
		if upload := q.continuedUpload(); upload != nil {
			for _, header := range append(encryptionHeaders(upload.Encryption), upload.Stated...) {
				if header.Name == name {
					return header.Value
				}
			}
			return ""
		}
	}
	return q.Header.Get(name)
}

func (q accessCheck) lockValue(name string) string {
	lock, _ := q.requestedLock()
	if q.resource.Object != nil && strings.HasPrefix(q.action.Name, "s3:Get") {
		lock = q.resource.Object.Lock // A read is judged by the object's lock, not by one in the headers.
	} else if upload := q.continuedUpload(); upload != nil {
		lock = upload.Lock
	}
	switch {
	case name == "s3:object-lock-legal-hold":
		return holdName(lock.Hold)
	case lock.Mode == 0:
		return ""
	case name == "s3:object-lock-mode":
		return modeName(lock.Mode)
	case name == "s3:object-lock-retain-until-date":
		return lock.Until.Format(time.RFC3339)
	}
	return strconv.Itoa(int(math.Ceil(float64(lock.Until.Unix()-time.Now().Unix()) / (24 * 60 * 60))))
}

// connectionValue answers the keys that describe the client's connection and signature.
func (c *call) connectionValue(name string) string {
	switch name {
	case "aws:sourceip":
		if address := c.origin.Address(); address.IsValid() {
			return address.String()
		}
	case "aws:securetransport":
		return strconv.FormatBool(c.origin.Secure())
	case "s3:tlsversion":
		if c.raw.TLS != nil {
			return strings.TrimPrefix(tls.VersionName(c.raw.TLS.Version), "TLS ")
		}
	case "aws:referer":
		return c.raw.Referer()
	case "aws:useragent":
		return c.raw.UserAgent()
	case "s3:authtype":
		return c.AuthType
	case "s3:signatureversion":
		return c.SignatureVersion
	case "s3:signatureage":
		if !c.SignedAt.IsZero() {
			return strconv.FormatInt(max(0, time.Since(c.SignedAt).Milliseconds()), 10)
		}
	}
	return ""
}
