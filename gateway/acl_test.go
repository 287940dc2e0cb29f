package gateway_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

const allUsers = "http://acs.amazonaws.com/groups/global/AllUsers"

func ownership(name string) string { return element("OwnershipControls/Rule/ObjectOwnership", name) }

func publicAccessBlock(settings ...string) string {
	for i, name := range settings {
		settings[i] = element(name, "true")
	}
	return element("PublicAccessBlockConfiguration", settings...)
}

func grantOf(kind, grantee, permission string) string {
	return element("Grant", element("Grantee/"+kind, grantee), element("Permission", permission))
}

func aclOf(grants ...string) string {
	return element("AccessControlPolicy/AccessControlList", grants...)
}

// rights returns the names of those of the requests that succeed.
func (f *fixture) rights(requests ...[]string) string {
	f.Helper()
	var names []string
	for _, r := range requests {
		if got := f.do(r[1], r[2], "", r[3:]...); got.status < 300 {
			names = append(names, r[0])
		} else {
			got.denied()
		}
	}
	return strings.Join(names, " ")
}

func TestACLGivesWhatItSaysAndNoMore(t *testing.T) {
	c := startCallers(t)
	for _, row := range []struct{ header, bobOnBucket, bobOnObject, nobodyOnBucket, nobodyOnObject string }{
		{"x-amz-acl: private", "", "", "", ""},
		{"x-amz-acl: public-read", "list", "read", "list", "read"},
		{"x-amz-acl: public-read-write", "list write delete", "read", "list write delete", "read"},
		{"x-amz-acl: authenticated-read", "list", "read", "", ""},
		{"x-amz-acl: log-delivery-write", "", "", "", ""},
		{`x-amz-grant-read: id="root", uri="` + allUsers + `"`, "list", "read", "list", "read"},
		{`x-amz-grant-write: emailAddress="bob@example.com"`, "write delete", "", "", ""},
		{"x-amz-grant-read-acp: id=bob", "read-acl", "read-acl", "", ""},
		{"x-amz-grant-write-acp: id=bob", "write-acl", "write-acl", "", ""},
		{"x-amz-grant-full-control: id=bob", "list write delete read-acl write-acl", "read read-acl write-acl", "", ""},
	} {
		c.alice.configure("acl", "", row.header)
		c.alice.put("key", "body", row.header)
		c.alice.put("private", "body")
		for caller, want := range map[*fixture][2]string{c.bob: {row.bobOnBucket, row.bobOnObject}, c.nobody: {row.nobodyOnBucket, row.nobodyOnObject}} {
			equal(t, row.header+" on a bucket", caller.rights(
				[]string{"list", "GET", "/photos"}, []string{"write", "PUT", "/photos/new"}, []string{"delete", "DELETE", "/photos/new"},
				[]string{"read-acl", "GET", "/photos?acl"}, []string{"write-acl", "PUT", "/photos?acl", row.header},
				[]string{"read", "GET", "/photos/private"}, []string{"erase", "DELETE", "/photos/private?versionId=null"},
				[]string{"tag", "DELETE", "/photos/private?tagging"}, []string{"configure", "DELETE", "/photos?policy"},
			), want[0])
			equal(t, row.header+" on an object", caller.rights(
				[]string{"read", "GET", "/photos/key"}, []string{"read-acl", "GET", "/photos/key?acl"},
				[]string{"write-acl", "PUT", "/photos/key?acl", row.header},
			), want[1])
		}
	}
}

func TestACLBelongsToOneVersionAndIsNotCopied(t *testing.T) {
	c := startCallers(t)
	c.alice.configure("versioning", versioning("Enabled"))
	c.alice.upload("key", "x-amz-acl: public-read").add(1, "old").complete().is(200)
	old := c.nobody.get("key").holds("old").version()
	c.alice.put("copy", "", "x-amz-copy-source: photos/key")
	c.nobody.get("copy").denied()
	c.alice.put("key", "new")
	c.nobody.get("key").denied()
	c.nobody.get("key?versionId=" + old).holds("old")
	c.alice.do("PUT", "/photos/key?acl&versionId="+old, "", "x-amz-acl: private").is(200).has("x-amz-version-id: " + old)
	c.nobody.get("key?versionId=" + old).denied()
}

func TestExplicitACLRoundTripsAndABadOneChangesNothing(t *testing.T) {
	c := startCallers(t)
	client := c.alice.sdk()
	_, err := client.PutBucketAcl(t.Context(), &s3.PutBucketAclInput{Bucket: new(bucket), AccessControlPolicy: &types.AccessControlPolicy{
		Owner: &types.Owner{ID: new("alice")}, Grants: []types.Grant{
			{Grantee: &types.Grantee{Type: types.TypeAmazonCustomerByEmail, EmailAddress: new("bob@example.com")}, Permission: types.PermissionWrite},
			{Grantee: &types.Grantee{Type: types.TypeGroup, URI: new(allUsers)}, Permission: types.PermissionRead},
		},
	}})
	check(t, err)
	set := func(body string, headers ...string) reply { return c.alice.do("PUT", "/photos?acl", body, headers...) }
	set(aclOf(grantOf("ID", "stranger", "READ"))).fails(400, "InvalidArgument")
	set(aclOf(grantOf("URI", allUsers+"2", "READ"))).fails(400, "InvalidArgument")
	set(aclOf(grantOf("EmailAddress", "stranger@example.com", "READ"))).fails(400, "UnresolvableGrantByEmailAddress")
	for _, body := range []string{"", aclOf(grantOf("ID", "bob", "ALL")), aclOf(grantOf("ID", "", "READ")), aclOf(strings.Repeat(grantOf("ID", "bob", "READ"), 101))} {
		set(body).fails(400, "MalformedACLError")
	}
	set(element("AccessControlPolicy/Owner/ID", "bob")).denied()
	set(aclOf(), "x-amz-acl: private").fails(400, "UnexpectedContent")
	set("", "x-amz-acl: private", "x-amz-grant-read: id=bob").fails(400, "InvalidRequest")
	set("", "x-amz-acl: open").fails(400, "InvalidArgument")
	set("", "x-amz-grant-read: bob").fails(400, "InvalidArgument")
	c.alice.do("PUT", "/photos", "", "x-amz-acl: private").fails(409, "BucketAlreadyOwnedByYou")

	stored, err := client.GetBucketAcl(t.Context(), &s3.GetBucketAclInput{Bucket: new(bucket)})
	check(t, err)
	equal(t, "owner", *stored.Owner.ID, "alice")
	var got []string
	for _, grant := range stored.Grants {
		got = append(got, fmt.Sprintf("%s %s %s", grant.Grantee.Type, aws.ToString(grant.Grantee.ID)+aws.ToString(grant.Grantee.URI), grant.Permission))
	}
	slices.Sort(got)
	equal(t, "grants", strings.Join(got, ", "), "CanonicalUser bob WRITE, Group "+allUsers+" READ")
}

func TestOwnershipSaysWhoseAnObjectIs(t *testing.T) {
	c := startCallers(t)
	c.alice.setPolicy(allow("*", "PutObject", "*"))
	for setting, owners := range map[string][2]string{
		"ObjectWriter": {"bob", "bob"}, "BucketOwnerPreferred": {"bob", "alice"}, "BucketOwnerEnforced": {"alice", "alice"},
	} {
		c.alice.configure("ownershipControls", ownership(setting))
		c.alice.do("GET", "/photos?ownershipControls", "").lists("ObjectOwnership", setting)
		c.bob.put("a", "body")
		c.bob.upload("b", "x-amz-acl: bucket-owner-full-control").add(1, "body").complete().is(200)
		c.nobody.put("c", "body")
		c.alice.do("GET", "/photos", "").lists("ID", owners[0], owners[1], "alice")
		equal(t, setting+": Alice reads", c.alice.get("a").status == 200, owners[0] == "alice")
		equal(t, setting+": Bob reads", c.bob.get("b").status == 200, owners[1] == "bob")
		c.alice.get("b").holds("body")
		c.nobody.get("c").denied()
	}
	c.alice.do("PUT", "/photos?ownershipControls", ownership("Nobody")).fails(400, "InvalidArgument")
}

func TestEnforcedOwnershipTurnsACLsOffUntilItIsLifted(t *testing.T) {
	c := startCallers(t)
	c.alice.configure("acl", "", "x-amz-grant-write: id=bob")
	c.bob.put("public", "body", "x-amz-acl: public-read")
	c.bob.put("private", "body")
	c.alice.setPolicy(allow("*", "GetObject", "private"))
	c.nobody.get("private").denied() // It is not Alice's to give.
	c.alice.do("PUT", "/photos?ownershipControls", ownership("BucketOwnerEnforced")).fails(400, "InvalidBucketAclWithObjectOwnership")
	c.alice.do("PUT", "/new", "", "x-amz-acl: public-read", "x-amz-object-ownership: BucketOwnerEnforced").fails(400, "InvalidBucketAclWithObjectOwnership")

	c.alice.configure("acl", "", "x-amz-acl: private")
	c.alice.configure("ownershipControls", ownership("BucketOwnerEnforced"))
	c.nobody.get("private").holds("body")
	c.nobody.get("public").denied()
	c.bob.get("public").denied()
	c.alice.get("public?acl").lists("ID", "alice", "alice").lists("URI")
	for _, path := range []string{"/photos?acl", "/photos/public?acl", "/photos/new"} {
		c.alice.do("PUT", path, "", "x-amz-acl: public-read").fails(400, "AccessControlListNotSupported")
	}

	c.alice.do("DELETE", "/photos?ownershipControls", "").is(204)
	c.nobody.get("public").holds("body")
	c.alice.get("public").holds("body")
	c.alice.get("public?acl").denied()
}

func TestEachPublicAccessSettingBlocksOnlyItsOwnPart(t *testing.T) {
	c := startCallers(t)
	c.alice.put("by-acl", "body", "x-amz-acl: public-read")
	c.alice.put("by-grant", "body", "x-amz-grant-read: id=bob")
	c.alice.put("by-policy", "body")
	c.alice.put("for-bob", "body")
	public := policyOf(allow("*", "GetObject", "by-policy"), allow("bob", "GetObject", "for-bob"))
	c.alice.configure("policy", public)
	for setting, blocked := range map[string]string{
		"BlockPublicAcls":       "bucket-acl object-acl put copy upload form",
		"IgnorePublicAcls":      "read-by-acl",
		"BlockPublicPolicy":     "policy",
		"RestrictPublicBuckets": "read-by-policy read-by-bob",
	} {
		c.alice.configure("publicAccessBlock", publicAccessBlock(setting))
		c.alice.do("GET", "/photos?publicAccessBlock", "").lists(setting, "true")
		var refused []string
		try := func(name string, got reply) {
			if got.status >= 300 {
				got.denied()
				refused = append(refused, name)
			}
		}
		try("bucket-acl", c.alice.do("PUT", "/photos?acl", "", "x-amz-acl: authenticated-read"))
		try("object-acl", c.alice.do("PUT", "/photos/by-acl?acl", aclOf(grantOf("URI", allUsers, "READ"))))
		try("put", c.alice.do("PUT", "/photos/new", "", "x-amz-grant-read: uri="+allUsers))
		try("copy", c.alice.do("PUT", "/photos/new", "", "x-amz-acl: public-read", "x-amz-copy-source: photos/by-acl"))
		try("upload", c.alice.do("POST", "/photos/new?uploads", "", "x-amz-acl: public-read"))
		try("form", c.alice.postForm("", "key", "new", "acl", "public-read"))
		try("policy", c.alice.do("PUT", "/photos?policy", public))
		try("read-by-acl", c.nobody.get("by-acl"))
		try("read-by-grant", c.bob.get("by-grant"))
		try("read-by-policy", c.nobody.get("by-policy"))
		try("read-by-bob", c.bob.get("for-bob"))
		try("read-by-owner", c.alice.get("by-policy"))
		equal(t, setting, strings.Join(refused, " "), blocked)
	}
	c.alice.do("GET", "/photos?policyStatus", "").lists("IsPublic", "true")
	c.alice.configure("publicAccessBlock", publicAccessBlock("IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets"))
	c.alice.setPolicy(allow("bob", "GetObject", "for-bob"))
	c.bob.get("for-bob").holds("body")
	c.alice.do("GET", "/photos?policyStatus", "").lists("IsPublic", "false")
}
