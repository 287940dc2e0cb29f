package gateway_test

import (
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/internal/identity/accounts"
)

func TestOnlyThoseWhoCanListLearnWhatExists(t *testing.T) {
	c := startCallers(t)
	c.alice.configure("versioning", versioning("Enabled"))
	c.alice.put("there", "body")
	marker := c.alice.do("DELETE", "/photos/deleted", "").version()
	c.bob.do("PUT", "/bobs", "").is(200)
	for _, caller := range []*fixture{c.bob, c.nobody} {
		want := caller.get("there").denied().one("Message")
		for _, key := range []string{"there", "missing", "deleted"} {
			for _, condition := range []string{`If-Match: "other"`, "If-None-Match: *", "Range: bytes=99-"} {
				caller.get(key, condition).denied().lists("Message", want).has("x-amz-delete-marker: ", "ETag: ")
			}
			c.bob.do("PUT", "/bobs/copy", "", "x-amz-copy-source: photos/"+key, `x-amz-copy-source-if-match: "other"`).denied()
			caller.do("PUT", "/photos/"+key, "", "If-None-Match: *").denied()
		}
		caller.get("deleted?versionId=" + marker).denied()
		caller.get("there?uploadId=" + strings.Repeat("0", 32)).denied()
	}

	c.alice.setPolicy(allow("bob", "GetObject", "*"))
	c.bob.get("missing").denied()
	c.alice.setPolicy(allow("bob", "ListBucket", "", when("StringLike", "s3:prefix", "bob/*")))
	c.bob.get("bob/missing").fails(404, "NoSuchKey")
	c.bob.get("missing").denied()
}

func TestNamingAVersionNeedsTheActionForVersions(t *testing.T) {
	c := startCallers(t)
	c.alice.put("key", "body")
	for _, row := range []struct{ method, query, body, action string }{
		{"GET", "", "", "GetObjectVersion"},
		{"GET", "&acl", "", "GetObjectVersionAcl"},
		{"GET", "&tagging", "", "GetObjectVersionTagging"},
		{"GET", "&attributes", "", "GetObjectVersionAttributes"},
		{"PUT", "&acl", aclOf(), "PutObjectVersionAcl"},
		{"PUT", "&tagging", tagging(), "PutObjectVersionTagging"},
		{"DELETE", "&tagging", "", "DeleteObjectVersionTagging"},
		{"DELETE", "", "", "DeleteObjectVersion"},
	} {
		try := func(caller *fixture) reply {
			return caller.do(row.method, "/photos/key?versionId=null"+row.query, row.body, "x-amz-object-attributes: ETag")
		}
		try(c.root.allowedAllBut(row.action)).denied()
		equal(t, row.action+" is enough", try(c.root.allowedOnly(row.action, "GetObjectVersion")).status < 300, true)
	}
}

func TestCopyNeedsTheRightToReadItsSource(t *testing.T) {
	c := startCallers(t)
	c.alice.configure("versioning", versioning("Enabled"))
	old := c.alice.do("PUT", "/photos/open", "old").version()
	c.alice.put("open", "new")
	c.alice.put("secret", "secret")
	c.alice.put("open-tagged", "tagged", "x-amz-tagging: a=b")
	c.alice.setPolicy(allow("bob", "PutObject", "*"), allow("bob", "GetObject", "open*"))
	u := c.bob.upload("copy")
	for source, status := range map[string]int{"open": 200, "secret": 403, "%73ecret": 403, "open?versionId=" + old: 403} {
		c.bob.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/"+source).is(status)
		u.part(1, "", "x-amz-copy-source: photos/"+source).is(status)
	}
	c.bob.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/open-tagged").denied()
	c.bob.get("copy").holds("new")
	c.bob.put("copy", "", "x-amz-copy-source: photos/open-tagged", "x-amz-tagging-directive: REPLACE")
	c.bob.get("copy?tagging").is(200).lists("Key")
}

func TestEachKeyOfABatchIsAuthorised(t *testing.T) {
	c := startCallers(t)
	for _, key := range []string{"bob/a", "bob/kept", "bob/versioned", "other"} {
		c.alice.put(key, "body")
	}
	c.bob.deleteBatch(deletionOf("bob/a")).denied()
	c.alice.setPolicy(allow("bob", "DeleteObject", "bob/*"), deny("*", "DeleteObject", "*/kept"))
	c.bob.deleteBatch(deletionOf("bob/a", "bob/kept", "other", "missing")).is(200).lists("Code", "AccessDenied", "AccessDenied", "AccessDenied")
	c.bob.deleteBatch(element("Delete/Object", element("Key", "bob/versioned"), element("VersionId", "null"))).lists("Code", "AccessDenied")
	c.alice.do("GET", "/photos", "").lists("Key", "bob/kept", "bob/versioned", "other")
}

func TestWhatAWriteSetsNeedsTheRightToSetIt(t *testing.T) {
	c := startCallers(t)
	c.alice.enableLocking()
	c.alice.put("source", "body")
	for action, headers := range map[string][]string{
		"PutObjectAcl": {"x-amz-acl: public-read"}, "PutObjectTagging": {"x-amz-tagging: a=b"},
		"PutObjectRetention": lockedUntil("COMPLIANCE", soon), "PutObjectLegalHold": {onHold},
	} {
		writer := c.root.allowedAllBut(action)
		writer.do("PUT", "/photos/key", "body", headers...).denied()
		writer.do("PUT", "/photos/key", "", append(headers, "x-amz-copy-source: photos/source")...).denied()
		writer.do("POST", "/photos/key?uploads", "", headers...).denied()
		writer.postForm("body", append(asFields(headers), "key", "key")...).denied()
		c.root.allowedOnly("PutObject", action).put("allowed", "body", headers...)
	}
	c.alice.get("key").is(404)

	maker := c.root.allowedOnly("CreateBucket")
	for _, header := range []string{"x-amz-acl: public-read", "x-amz-object-ownership: ObjectWriter", "x-amz-bucket-object-lock-enabled: true"} {
		maker.do("PUT", "/new", "", header).denied()
	}
	maker.do("PUT", "/new", element("CreateBucketConfiguration/Tags", tag("a", "b"))).denied()
	c.alice.do("HEAD", "/new", "").is(404)
}

func TestHeadersShowTagsAndLocksOnlyToThoseWhoMayAsk(t *testing.T) {
	c := startCallers(t)
	c.alice.enableLocking()
	c.alice.put("key", "body", append(lockedUntil("GOVERNANCE", soon), onHold, "x-amz-tagging: a=b", "x-amz-acl: public-read")...)
	c.alice.get("key").has(onHold, "x-amz-object-lock-mode: GOVERNANCE", "x-amz-tagging-count: 1")
	c.nobody.get("key").holds("body").has("x-amz-object-lock-legal-hold: ", "x-amz-object-lock-mode: ", "x-amz-tagging-count: ")
	c.nobody.get("key?response-content-type=text%2Fhtml").fails(400, "InvalidRequest")
}

func TestWriterCannotTestGuessesAtAnETag(t *testing.T) {
	c := startCallers(t)
	right := c.alice.put("secret", "1234")
	c.alice.configure("acl", "", `x-amz-grant-write: id="bob"`)
	for _, writer := range []*fixture{c.bob, c.root.allowedOnly("PutObject", "DeleteObject")} {
		u := writer.upload("secret").add(1, "part")
		for _, guess := range []string{right, etagOf("0000")} {
			for _, condition := range []string{"If-Match: " + guess, "If-None-Match: " + guess} {
				writer.do("POST", "/photos/secret?uploads", "", condition).denied()
				writer.do("PUT", "/photos/secret", "new", condition).denied()
				u.complete(condition).denied()
			}
			writer.do("DELETE", "/photos/secret", "", "If-Match: "+guess).denied()
		}
	}
	c.bob.put("own", "new", "If-Match: "+c.bob.put("own", "old", "If-None-Match: *"))
}

func TestUploadIsManagedByItsInitiatorAndTheBucketsOwner(t *testing.T) {
	c := startCallers(t)
	carol := c.root.account("carol")
	c.alice.setPolicy(allow("*", "PutObject", "*"))
	for _, manager := range []*fixture{c.bob, c.alice} {
		path := c.bob.upload("key").path()
		for _, stranger := range []*fixture{carol, c.nobody} {
			stranger.do("GET", path, "").denied()
			stranger.do("DELETE", path, "").denied()
		}
		manager.do("GET", path, "").is(200).lists("ID", "bob", "bob")
		manager.do("DELETE", path, "").is(204)
	}
	c.nobody.do("GET", c.nobody.upload("key").path(), "").denied()
}

func TestKeyHasNoMoreThanItsLimitsAndEndsAtOnceOnEveryGateway(t *testing.T) {
	c := startCallers(t)
	c.alice.do("PUT", "/other", "").is(200)
	c.bob.do("PUT", "/bobs", "").is(200)
	c.bob.do("PUT", "/photos", "").fails(409, "BucketAlreadyExists")
	confined := c.root.issue("alice", accounts.Limits{Bucket: bucket})
	for caller, names := range map[*fixture]string{c.root: "bobs other photos", c.alice: "other photos", c.bob: "bobs", confined: "photos"} {
		caller.do("GET", "/", "").lists("Name", strings.Fields(names)...)
	}
	confined.put("key", "body")
	confined.do("PUT", "/photos?policy", policyOf(allow("*", "*", "*"))).denied()
	confined.do("PUT", "/photos?acl", "", "x-amz-acl: public-read-write").denied()
	c.root.allowedOnly("*").do("GET", "/bobs", "").denied()

	c.alice.setPolicy(allow("*", "PutObject", "*"))
	c.root.issue("bob", accounts.Limits{ReadOnly: true}).do("PUT", "/photos/key", "new").denied()

	second := serve(t, c.root.node, setup{}).signingWith(confined.key)
	url, err := s3.NewPresignClient(second.sdk()).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: new(bucket), Key: new("key")})
	check(t, err)
	second.presigned("GET", url.URL, "").holds("body")
	check(t, c.root.node.Keys.Revoke(t.Context(), confined.key.AccessKeyID))
	confined.get("key").fails(403, "InvalidAccessKeyId")
	second.presigned("GET", url.URL, "").fails(403, "InvalidAccessKeyId")
	second.postForm("new", "key", "key").fails(403, "InvalidAccessKeyId")
}
