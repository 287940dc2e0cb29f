package tests

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/flatstore/flatstore/internal/admin"
)

func TestAKeyIsRevokedAndExpiresAtOnceOnEveryGateway(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 2})
	must(t, c.withBucket().put(t.Context(), "key", []byte("data")))
	expectEverywhere := func(code string, key admin.NewKey) {
		t.Helper()
		for _, gateway := range c.gateways {
			expectCode(t, code, "GET at "+gateway.endpoint, errorOf(gateway.clientWith(key).get(t.Context(), "key")))
		}
	}
	useEverywhere := func(key admin.NewKey) {
		t.Helper()
		for _, gateway := range c.gateways {
			gateway.clientWith(key).expect("key", []byte("data"))
		}
	}

	revoked := c.issue("root", "--read-only")
	useEverywhere(revoked)
	c.order("key", "revoke", revoked.AccessKey)
	expectEverywhere("InvalidAccessKeyId", revoked)
	useEverywhere(c.issue("root", "--access-key", revoked.AccessKey, "--secret-key", "another secret"))
	expectEverywhere("SignatureDoesNotMatch", revoked)

	// On a slow machine the key may expire before its first use, so only the times are held to.
	brief := c.issue("root", "--expires", "3s")
	for _, gateway := range c.gateways {
		if _, err := gateway.clientWith(brief).get(t.Context(), "key"); err != nil && time.Now().Before(brief.Expires) {
			t.Fatal(err)
		}
	}
	eventually(t, "the key's time has come", func() bool { return time.Now().After(brief.Expires) })
	expectEverywhere("InvalidAccessKeyId", brief)
	c.expectOutput("(expired)", "key", "list")
}

func TestABucketKeyUsesItsBucketAndCannotChangeIt(t *testing.T) {
	t.Parallel()
	s, ctx, name, key := serve(t, t.TempDir()), t.Context(), new(bucket), new("key")
	limited, reader, owner := s.clientWith(s.bucketKey()), s.clientWith(s.issue("app", "--read-only")), s.clientWith(s.issue("app"))
	must(t, errorOf(owner.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: name, ObjectLockEnabledForBucket: new(true)})))
	must(t, errorOf(owner.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: new(bucket + "-2")})))

	locked, err := limited.PutObject(ctx, &s3.PutObjectInput{
		Bucket: name, Key: key, Body: strings.NewReader("data"), Tagging: new("a=b"),
		ObjectLockMode: types.ObjectLockModeGovernance, ObjectLockRetainUntilDate: new(time.Now().Add(time.Hour)),
	})
	must(t, err)
	reader.expect(*key, []byte("data"))
	must(t, errorOf(limited.GetObjectLockConfiguration(ctx, &s3.GetObjectLockConfigurationInput{Bucket: name})))
	for c, want := range map[client]int{limited: 1, reader: 2} {
		if listing, err := c.ListBuckets(ctx, nil); err != nil || len(listing.Buckets) != want {
			t.Errorf("want %d buckets: %+v, %v", want, listing, err)
		}
	}

	bypass := &s3.DeleteObjectInput{Bucket: name, Key: key, VersionId: locked.VersionId, BypassGovernanceRetention: new(true)}
	for what, err := range map[string]error{
		"bypass governance":   errorOf(limited.DeleteObject(ctx, bypass)),
		"delete the bucket":   errorOf(limited.DeleteBucket(ctx, &s3.DeleteBucketInput{Bucket: name})),
		"open the bucket":     errorOf(limited.PutBucketAcl(ctx, &s3.PutBucketAclInput{Bucket: name, ACL: types.BucketCannedACLPublicRead})),
		"list another":        errorOf(limited.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: new(bucket + "-2")})),
		"make another":        errorOf(limited.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: new("other")})),
		"write when readonly": reader.put(ctx, *key, nil),
	} {
		expectCode(t, "AccessDenied", what, err)
	}
	must(t, errorOf(owner.DeleteObject(ctx, bypass)))
}

func TestKeyAddTakesChosenKeysAndPolicyFiles(t *testing.T) {
	t.Parallel()
	s, dir := serve(t, t.TempDir()), t.TempDir()
	write := func(name, text string) string {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	s.withBucket()
	const policy = "\uFEFF{\"Statement\":\r\n" + `{"Effect": "Allow", "Action": "s3:PutObject", "Resource": "arn:aws:s3:::test/é/*"}}`
	cmd := flatstore("key", "add", "--admin", s.admin, "--account", "root", "--access-key", "chosen", "--policy", write("policy", policy))
	cmd.Env = append(cmd.Env, "FLATSTORE_NEW_SECRET_KEY_FILE="+write("secret", "a chosen secret\r\n"))
	if _, stderr, exit := run(t, cmd); exit != 0 {
		t.Fatal(stderr)
	}
	c := s.clientWith(admin.NewKey{Key: admin.Key{AccessKey: "chosen"}, SecretKey: "a chosen secret"})
	must(t, c.put(t.Context(), "é/key", nil))
	expectCode(t, "AccessDenied", "PUT outside the prefix", c.put(t.Context(), "key", nil))

	for want, flags := range map[string][]string{
		"give both":          {"--access-key", "lonely"},
		"--bucket is empty":  {"--bucket", ""},
		"has passed":         {"--expires", "2001-01-01"},
		"want a duration":    {"--expires", "30"},
		"save it as UTF-8":   {"--policy", write("latin", "{\"Id\": \"\xe9\"}")},
		"empty: The policy":  {"--policy", write("empty", "")},
		"not JSON: line 3":   {"--policy", write("comma", "{\r\n\"Id\": \"a\",\r\n}")},
		"takes no other":     {"--policy", write("policy", policy), "--read-only"},
		"is the root key's":  {"--access-key", accessKey, "--secret-key", "a chosen secret"},
		"\"chosen\" exists ": {"--access-key", "chosen", "--secret-key", "a chosen secret"},
	} {
		s.expectRefusal(want, append([]string{"key", "add", "--account", "root"}, flags...)...)
	}
	listing, _, _ := s.command("key", "list", "--json")
	if strings.Count(listing, "access_key") != 1 || strings.Contains(listing+s.stderr.String(), "chosen secret") {
		t.Errorf("want one key, and its secret in neither the list nor the log: %s", listing)
	}

	s.order("account", "add", "app")
	if _, stderr, _ := s.command("key", "add", "--account", "app", "--bucket", bucket); !strings.Contains(stderr, "belongs to the account root") {
		t.Errorf("no warning of a key for another's bucket: %s", stderr)
	}
}

func TestAQuotaRefusesWritesUntilItIsLifted(t *testing.T) {
	t.Parallel()
	s, ctx := serve(t, t.TempDir()), t.Context()
	c := s.withBucket()
	s.order("bucket", "quota", bucket, "--bytes", "10KiB")
	s.order("bucket", "quota", bucket, "--objects", "2")
	must(t, c.put(ctx, "a", make([]byte, 8<<10)))
	expectCode(t, "QuotaExceeded", "a byte too many", c.put(ctx, "b", make([]byte, 2<<10+1)))
	must(t, c.put(ctx, "b", make([]byte, 2<<10)))
	expectCode(t, "QuotaExceeded", "an object too many", c.put(ctx, "c", nil))
	s.expectOutput("10 KiB of 10 KiB (100%)  2 of 2 (100%)", "bucket", "quota", bucket)

	s.order("bucket", "quota", bucket, "--bytes", "0")
	must(t, c.put(ctx, "b", make([]byte, 1<<20)))
	s.expectRefusal("cannot be negative", "bucket", "quota", bucket, "--objects", "-1")
	s.expectRefusal("no such bucket", "bucket", "quota", "missing")
	list := answerTo[[]admin.Bucket](s, "bucket", "list")
	if len(list) != 1 || list[0] != (admin.Bucket{Name: bucket, Owner: "root", Created: list[0].Created, Bytes: 1<<20 + 8<<10, Objects: 2, QuotaObjects: 2}) {
		t.Fatalf("%+v", list)
	}
}
