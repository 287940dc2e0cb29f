package importer

import (
	"encoding/xml"
	"net/http"
	"net/url"
	"time"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

const nullID = "null"

// A version is an entry of a listing: an object, or a delete marker.
type version struct {
	XMLName      xml.Name
	Key, ETag    string
	ID           string `xml:"VersionId"`
	Size         int64
	LastModified time.Time
	IsLatest     bool
}

func (v version) isMarker() bool { return v.XMLName.Local == "DeleteMarker" }

// isNull reports whether it was written without versioning. A plain listing gives no ids.
func (v version) isNull() bool { return v.ID == "" || v.ID == nullID }

// wasReplaced reports whether an answer is about other bytes than were listed.
func (v version) wasReplaced(header http.Header) bool {
	etag := etagIn(header)
	return v.isNull() && etag != "" && v.ETag != "" && etag != v.ETag
}

// request addresses the version, or a subresource of it.
func (v version) request(method, bucket string, subresource ...string) s3client.Request {
	query := url.Values{}
	if v.ID != "" {
		query.Set("versionId", v.ID)
	}
	for _, name := range subresource {
		query.Set(name, "")
	}
	return s3client.Request{Method: method, Bucket: bucket, Key: v.Key, Query: query}
}

func sizeOf(versions []version) (bytes int64) {
	for _, v := range versions {
		bytes += v.Size
	}
	return bytes
}

// A history is all versions of a key, oldest first.
type history struct {
	key      string
	versions []version
}
