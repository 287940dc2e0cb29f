package gateway_test

import (
	"bytes"
	"testing"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func TestPartsAreJudgedByWhatTheirUploadStated(t *testing.T) {
	c := startCallers(t)
	c.alice.setPolicy(allow("bob", "PutObject PutObjectTagging", "*",
		`"StringEquals":{"s3:x-amz-acl":"bucket-owner-full-control","s3:RequestObjectTag/from":"bob"}`))
	stated := []string{"x-amz-acl: bucket-owner-full-control", "x-amz-tagging: from=bob"}
	c.bob.upload("gift", stated...).add(1, "part").complete().is(200)
	c.alice.get("gift").holds("part")

	other := c.alice.upload("other")
	other.f = c.bob
	other.part(1, "part", stated...).fails(403, "AccessDenied")
}

// A CRC of so short a text is as good as the text.
func TestChecksumsOfEncryptedObjectsAreNotStoredInTheClear(t *testing.T) {
	const text, encrypted = "pin 1234", "x-amz-server-side-encryption: AES256"
	f := start(t)
	f.put("whole", text, encrypted)
	f.upload("parts", encrypted).add(1, text).complete().is(200).mentions(checksumOf(auth.CRC64NVME, text))
	for _, key := range []string{"whole", "parts"} {
		f.get(key, "x-amz-checksum-mode: ENABLED").holds(text).has(checksumHeader(auth.CRC64NVME, text))
		object, err := f.node.Catalog.Object(t.Context(), f.bucket(), key, nil)
		check(t, err)
		check(t, f.node.Catalog.LoadParts(t.Context(), object))
		for _, stored := range []catalog.Checksum{object.Checksum, object.Parts[0].Checksum} {
			equal(t, "the checksum of "+key+" is in the clear", bytes.Contains(stored.Digest, []byte(digestOf(auth.CRC64NVME, text))), false)
		}
	}
}

func TestReadPassesOverTheClientsOwnParameters(t *testing.T) {
	c := startCallers(t)
	c.alice.put("key", "text")
	c.alice.get("key?v=123&response-x-frame-options=deny").holds("text").has("X-Frame-Options: ")
	c.alice.do("GET", "/photos?bucket=photos&key=key&etag=1", "").is(200).lists("Key", "key")
	c.alice.get("key?torrent").fails(501, "NotImplemented")
	c.alice.do("PUT", "/photos/key?v=123", "new").fails(501, "NotImplemented")

	c.alice.setPolicy(allow("*", "GetObject", "*", when("StringEquals", "s3:prefix", "public")))
	c.nobody.get("key?prefix=public").fails(403, "AccessDenied")
}

func TestPrivateACLCannotShutOutAnOwnerWhoEnforcesOwnership(t *testing.T) {
	c := startCallers(t)
	c.alice.configure("ownershipControls", "<OwnershipControls><Rule><ObjectOwnership>BucketOwnerEnforced</ObjectOwnership></Rule></OwnershipControls>")
	c.alice.setPolicy(allow("bob", "PutObject", "*"))
	c.alice.put("key", "text", "x-amz-acl: private")
	c.bob.do("PUT", "/photos/key", "text", "x-amz-acl: private").fails(400, "AccessControlListNotSupported")
}
