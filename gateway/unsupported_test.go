package gateway_test

import (
	"io/fs"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/node/standalone"
)

func TestEveryRouteRefusesAnUnknownSubresource(t *testing.T) {
	f := start(t)
	f.put("key", "old")
	f.do("PUT", "/empty", "").is(200)
	for _, sample := range append(gateway.Samples(bucket, "key"), gateway.Samples("empty", "key")...) {
		if sample.Method == http.MethodOptions {
			continue // The query of a preflight is that of the request to come.
		}
		for _, subresource := range []string{"foo-config", "torrent", "=x"} {
			var headers []string
			if sample.Copies {
				headers = append(headers, "x-amz-copy-source: photos/key")
			}
			f.do(sample.Method, sample.Path+"&"+subresource, "", headers...).is(501)
		}
	}
	for _, method := range []string{"PUT", "DELETE", "POST"} {
		f.do(method, "/photos/key?attributes", "").fails(501, "NotImplemented")
		f.do(method, "/empty?analytics", "").fails(501, "NotImplemented")
	}
	f.do("DELETE", "/photos/key?acl", "").fails(501, "NotImplemented")
	f.do("DELETE", "/empty?versioning", "").fails(501, "NotImplemented")
	f.do("PUT", "/photos/key?acl&tagging", "").fails(501, "NotImplemented")
	f.do("PUT", "/photos/key?partNumber=1", "new").fails(501, "NotImplemented")
	f.do("PATCH", "/photos/key", "new").fails(405, "MethodNotAllowed")
	f.do("DELETE", "/", "").fails(405, "MethodNotAllowed")
	f.do("GET", "/photos?prefix=a&prefix=b", "").fails(400, "InvalidArgument")
	f.get("key?x-id=GetObject").holds("old")
	f.do("HEAD", "/empty", "").is(200)
}

func TestSettingThatIsNotBuiltIsRefused(t *testing.T) {
	f := start(t)
	f.put("key", "old")
	f.put("source", "new")
	for _, header := range []string{
		"x-amz-server-side-encryption: aws:kms:dsse", "x-amz-server-side-encryption-novel: on", "x-amz-object-lock-novel: on",
		"x-amz-grant-novel: id=root", "x-amz-website-redirect-location: /other", "x-amz-write-offset-bytes: 0",
		"If-Unmodified-Since: Sat, 01 Jan 2000 00:00:00 GMT", "Content-Range: bytes 0-2/9",
	} {
		f.do("PUT", "/photos/key", "new", header).fails(501, "NotImplemented")
		f.do("PUT", "/photos/key", "", "x-amz-copy-source: photos/source", header).fails(501, "NotImplemented")
		f.do("POST", "/photos/key?uploads", "", header).fails(501, "NotImplemented")
	}
	f.do("PUT", "/new", "<CreateBucketConfiguration><Location/></CreateBucketConfiguration>").fails(501, "NotImplemented")
	f.do("DELETE", "/photos/key", "", "If-None-Match: *").fails(501, "NotImplemented")
	f.do("DELETE", "/photos/key", "", "x-amz-mfa: device 123456").fails(501, "NotImplemented")
	f.get("key?versionId=null").holds("old")
	f.do("HEAD", "/new", "").is(404)
}

func TestNamesReachNoFileAndNoInternalState(t *testing.T) {
	root := t.TempDir()
	f := startWith(t, setup{node: standalone.Config{Dir: filepath.Join(root, "a", "b")}})
	f.put("../../telltale", noise(8, 5000))
	f.upload("../telltale").add(1, noise(8, 5000))
	check(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, _ error) error {
		equal(t, path+" is named after a key", strings.Contains(path, "telltale"), false)
		return nil
	}))
	for _, name := range []string{"meta", "disks", "..", ".", ""} {
		f.do("GET", "/"+name+"/0.disk", "").fails(404, "NoSuchBucket")
	}
	f.do("PUT", "/photos/key", "", "x-amz-copy-source: ../disks/0.disk").fails(404, "NoSuchBucket")
	f.do("PUT", "/photos/key?partNumber=1&uploadId=../../meta", "x").fails(404, "NoSuchUpload")
}
