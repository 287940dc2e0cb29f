package access_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// The bucket in these tests is named photos, and is Alice's.
var (
	root      = accounts.Identity{Account: catalog.RootAccount, Root: true}
	alice     = accounts.Identity{Account: "alice"}
	bob       = accounts.Identity{Account: "bob"}
	carol     = accounts.Identity{Account: "carol"}
	anonymous = accounts.Identity{}

	getObject    = access.Action{Name: "s3:GetObject", VersionName: "s3:GetObjectVersion", Permission: access.Read}
	getTags      = access.Action{Name: "s3:GetObjectTagging", Permission: access.FullControl}
	putRetention = access.Action{Name: "s3:PutObjectRetention"}
	putObject    = access.Action{Name: "s3:PutObject", Permission: access.Write}
	deleteObject = access.Action{Name: "s3:DeleteObject", VersionName: "s3:DeleteObjectVersion", Permission: access.Write}
	abortUpload  = access.Action{Name: "s3:AbortMultipartUpload"}
	listBucket   = access.Action{Name: "s3:ListBucket", Permission: access.Read}
	putPolicy    = access.Action{Name: "s3:PutBucketPolicy"}
	createBucket = access.Action{Name: "s3:CreateBucket"}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func photos(settings catalog.Settings) *catalog.Bucket {
	return &catalog.Bucket{Name: "photos", Owner: "alice", Settings: settings}
}

func grant(grantee string, permission access.Permission) catalog.ACL {
	return catalog.ACL{{Grantee: grantee, Permission: permission}}
}

func objectOf(owner string, acl catalog.ACL) *catalog.Object {
	return &catalog.Object{Owner: owner, ACL: acl}
}

// statement returns one of a bucket's policy, about the bucket and all its keys.
func statement(effect, principal, action string) string {
	return fmt.Sprintf(`{"Effect":%q,"Principal":{"AWS":%q},"Action":%q,"Resource":"arn:aws:s3:::photos*"}`, effect, principal, action)
}

func document(statements ...string) []byte {
	return []byte(`{"Version":"2012-10-17","Statement":[` + strings.Join(statements, ",") + "]}")
}

// limited returns the caller with a key that allows only that action, on the resources that match.
func limited(caller accounts.Identity, action, resource string) accounts.Identity {
	caller.KeyPolicy = must(auth.ParseKeyPolicy(document(fmt.Sprintf(`{"Effect":"Allow","Action":%q,"Resource":"arn:aws:s3:::%s"}`, action, resource))))
	return caller
}

// deciderWith gives the bucket a policy of those statements, or no policy.
func deciderWith(statements ...string) access.Decider {
	var policy *auth.Policy
	if len(statements) > 0 {
		policy = must(auth.ParseBucketPolicy(document(statements...), "photos"))
	}
	return access.Decider{BucketPolicy: func(context.Context, *catalog.Bucket) (*auth.Policy, error) { return policy, nil }}
}

func TestAllows(t *testing.T) {
	type callers = []accounts.Identity
	var (
		private    = photos(catalog.Settings{})
		restricted = photos(catalog.Settings{PublicAccess: &catalog.PublicAccessBlock{RestrictPolicy: true}})
		ignoring   = photos(catalog.Settings{PublicAccess: &catalog.PublicAccessBlock{IgnoreACLs: true}})
		enforced   = photos(catalog.Settings{Ownership: access.BucketOwnerEnforced})
		bobWrites  = photos(catalog.Settings{ACL: grant("bob", access.Write)})
		bobHasAll  = photos(catalog.Settings{ACL: grant("bob", access.FullControl)})
		alices     = objectOf("", nil)
		bobs       = objectOf("bob", nil)
		public     = objectOf("", grant(access.AllUsers, access.Read))
		version    = new(catalog.VersionID)
		allowAll   = statement("Allow", "*", "s3:*")
		denyAll    = statement("Deny", "*", "s3:*")
	)
	key := func(bucket *catalog.Bucket, object *catalog.Object) access.Resource {
		return access.Resource{Bucket: bucket, Key: "cats/tom", Object: object}
	}
	for _, test := range []struct {
		name             string
		policy           []string
		action           access.Action
		resource         access.Resource
		allowed, refused callers
	}{
		{"a key's policy narrows its account's rights, and adds none", nil, getObject, key(private, alices),
			callers{limited(alice, "s3:GetObject", "photos/cats/*")},
			callers{limited(alice, "s3:PutObject", "*"), limited(alice, "s3:*", "photos/dogs/*"), limited(root, "s3:PutObject", "*"), limited(bob, "s3:*", "*")}},
		{"no policy or ACL of the bucket widens a key", []string{allowAll}, getObject, key(private, public),
			callers{limited(bob, "s3:GetObject", "*")}, callers{limited(bob, "s3:PutObject", "*")}},
		{"any account may make a bucket", nil, createBucket, access.Resource{NewBucket: "new"},
			callers{root, bob, limited(bob, "s3:*", "new")}, callers{anonymous, limited(bob, "s3:*", "other")}},

		{"a Deny beats an Allow, an ACL, the owner and root", []string{allowAll, denyAll}, getObject, key(private, public),
			nil, callers{root, alice, bob, anonymous}},
		{"the owner and root can repair a policy", []string{denyAll}, putPolicy, access.Resource{Bucket: private},
			callers{root, alice}, callers{bob, anonymous, limited(alice, "s3:*", "*")}},
		{"an Allow is for those whom it names", []string{statement("Allow", "bob", "s3:GetObject")}, getObject, key(private, alices),
			callers{bob, alice}, callers{carol, anonymous}},
		{"a version has an action of its own", []string{statement("Allow", "bob", "s3:GetObject"), statement("Allow", "carol", "s3:GetObjectVersion")},
			getObject, access.Resource{Bucket: private, Key: "cats/tom", Version: version, Object: alices}, callers{carol}, callers{bob}},
		{"a public policy admits everybody", []string{allowAll}, getObject, key(private, alices), callers{bob, anonymous}, nil},
		{"RestrictPublicBuckets voids a public policy", []string{allowAll}, getObject, key(restricted, alices),
			callers{alice}, callers{bob, anonymous}},
		{"RestrictPublicBuckets leaves other policies alone", []string{statement("Allow", "bob", "s3:*")}, getObject, key(restricted, alices),
			callers{bob}, callers{carol}},
		{"a policy cannot share another account's content", []string{allowAll}, getObject, key(private, bobs),
			callers{root, bob}, callers{alice, carol}},
		{"a policy can share another account's tags", []string{allowAll}, getTags, key(private, bobs), callers{carol}, nil},

		{"a bucket is private", nil, listBucket, access.Resource{Bucket: private}, callers{root, alice}, callers{bob, anonymous}},
		{"both owners control an object's tags", nil, getTags, key(private, bobs), callers{alice, bob}, callers{carol}},
		{"an object's owner does not control its lock", nil, putRetention, key(private, bobs), callers{alice}, callers{bob}},
		{"an upload is open to its initiator", nil, abortUpload, access.Resource{Bucket: private, Key: "cats/tom", Initiator: "bob"},
			callers{alice, bob}, callers{carol, anonymous}},
		{"an anonymous caller is nobody's initiator", nil, abortUpload, key(private, nil), callers{alice}, callers{anonymous}},

		{"the bucket's ACL governs writes", nil, putObject, key(bobWrites, nil), callers{bob}, callers{carol}},
		{"a grant gives only its own permission", nil, listBucket, access.Resource{Bucket: bobWrites}, nil, callers{bob}},
		{"an ACL can allow deleting a key", nil, deleteObject, key(bobWrites, nil), callers{bob}, nil},
		{"no ACL allows deleting a version", nil, deleteObject, access.Resource{Bucket: bobHasAll, Key: "cats/tom", Version: version},
			callers{alice}, callers{bob}},
		{"no ACL allows changing a setting", nil, putPolicy, access.Resource{Bucket: bobHasAll}, callers{alice}, callers{bob}},
		{"the bucket's ACL does not open its objects", nil, getObject, key(bobHasAll, alices), nil, callers{bob}},
		{"part of full control is not enough", nil, getTags, key(private, public), nil, callers{bob}},
		{"AllUsers includes anonymous callers", nil, getObject, key(private, public), callers{bob, anonymous}, nil},
		{"AuthenticatedUsers does not", nil, getObject, key(private, objectOf("", grant(access.AuthenticatedUsers, access.Read))),
			callers{bob}, callers{anonymous}},
		{"IgnorePublicAcls voids only public grants", nil, getObject, key(ignoring, objectOf("", append(grant("bob", access.Read), public.ACL...))),
			callers{bob}, callers{carol, anonymous}},
		{"BucketOwnerEnforced voids grants and takes objects over", nil, getObject, key(enforced, objectOf("bob", grant("carol", access.Read))),
			callers{alice}, callers{bob, carol}},
	} {
		t.Run(test.name, func(t *testing.T) {
			decider := deciderWith(test.policy...)
			for want, callers := range map[bool]callers{true: test.allowed, false: test.refused} {
				for i, caller := range callers {
					got, err := decider.Allows(t.Context(), access.Request{Caller: caller, Action: test.action, Resource: test.resource}, nil)
					if got != want || err != nil {
						t.Errorf("caller %d (%q): got %v, %v; want %v", i, caller.Account, got, err, want)
					}
				}
			}
		})
	}
}

func TestNobodyIsAllowedWhileThePolicyCannotBeRead(t *testing.T) {
	decider := access.Decider{BucketPolicy: func(context.Context, *catalog.Bucket) (*auth.Policy, error) { return nil, catalog.ErrUnavailable }}
	request := access.Request{Caller: root, Action: listBucket, Resource: access.Resource{Bucket: photos(catalog.Settings{})}}
	if allowed, err := decider.Allows(t.Context(), request, nil); allowed || !errors.Is(err, catalog.ErrUnavailable) {
		t.Errorf("root: got %v, %v; want the catalog's error", allowed, err)
	}
	request.Caller = limited(alice, "s3:GetObject", "*")
	if allowed, err := decider.Allows(t.Context(), request, nil); allowed || err != nil {
		t.Errorf("a key whose own policy refuses: got %v, %v; want a plain refusal", allowed, err)
	}
}

func TestMightAllowSomeKey(t *testing.T) {
	names := catalog.New(kvtest.NewMemory())
	created := must(names.CreateBucket(t.Context(), *photos(catalog.Settings{}), nil))
	if err := names.SetDocument(t.Context(), created, catalog.PolicyDocument, document(statement("Allow", "bob", "s3:*")), nil); err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		name   string
		caller accounts.Identity
		bucket *catalog.Bucket
		want   bool
	}{
		{"the owner", alice, created, true},
		{"a stranger", bob, created, false},
		{"a writer by ACL", bob, photos(catalog.Settings{ACL: grant("bob", access.Write)}), true},
		{"a stranger, once there is a policy", bob, must(names.Bucket(t.Context(), "photos")), true},
	} {
		request := access.Request{Caller: test.caller, Action: deleteObject, Resource: access.Resource{Bucket: test.bucket}}
		if got := access.MightAllowSomeKey(request); got != test.want {
			t.Errorf("%s: got %v", test.name, got)
		}
	}
}

func TestSeesBucket(t *testing.T) {
	bucket := photos(catalog.Settings{ACL: grant("bob", access.FullControl)})
	for _, test := range []struct {
		name   string
		caller accounts.Identity
		want   bool
	}{
		{"the owner", alice, true},
		{"root", root, true},
		{"a grantee", bob, false},
		{"a key that can list it", limited(alice, "s3:ListBucket", "photos"), true},
		{"a key that can locate it", limited(alice, "s3:GetBucketLocation", "photos"), true},
		{"a key that can only read objects", limited(alice, "s3:GetObject", "*"), false},
		{"a key for another bucket", limited(alice, "s3:*", "other"), false},
	} {
		if got := access.SeesBucket(test.caller, bucket, nil); got != test.want {
			t.Errorf("%s: got %v", test.name, got)
		}
	}
}

func TestNewObjectOwner(t *testing.T) {
	for _, test := range []struct {
		writer           accounts.Identity
		ownership        string
		ownerFullControl bool
		want             string
	}{
		{alice, "", false, ""},
		{root, "", false, ""},
		{anonymous, "", false, ""},
		{bob, "", false, "bob"},
		{bob, access.ObjectWriter, true, "bob"},
		{bob, access.BucketOwnerPreferred, false, "bob"},
		{bob, access.BucketOwnerPreferred, true, ""},
		{bob, access.BucketOwnerEnforced, false, ""},
	} {
		if got := access.NewObjectOwner(test.writer, photos(catalog.Settings{Ownership: test.ownership}), test.ownerFullControl); got != test.want {
			t.Errorf("%+v: got %q", test, got)
		}
	}
}
