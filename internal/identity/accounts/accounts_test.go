package accounts

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/keyring"
)

func newDirectory() *Directory {
	names := catalog.New(kvtest.NewMemory())
	return New(names, keyring.New(names, "a master key for tests", ""), "root-access", "root-secret")
}

func isInvalid(err error) bool {
	_, invalid := errors.AsType[*InvalidError](err)
	return invalid
}

func TestAccountsAreHeldToTheirRules(t *testing.T) {
	d := newDirectory()
	for _, name := range []string{"a", "7", "a-b_c.d", strings.Repeat("a", 64)} {
		if _, err := d.AddAccount(t.Context(), name, name+"@example.com"); err != nil {
			t.Errorf("%q: %v", name, err)
		}
	}
	for _, name := range []string{"", "anonymous", "Ada", "-a", ".a", "a b", "a\n", "a/b", "*", "é", strings.Repeat("a", 65)} {
		if _, err := d.AddAccount(t.Context(), name, ""); !isInvalid(err) {
			t.Errorf("%q: %v", name, err)
		}
	}
	for _, email := range []string{"ada", "Ada <ada@example.com>", " ada@example.com", strings.Repeat("a", 250) + "@example.com"} {
		if _, err := d.AddAccount(t.Context(), "ada", email); !isInvalid(err) {
			t.Errorf("%q: %v", email, err)
		}
	}
	for name, email := range map[string]string{"root": "", "a": "", "ada": "A@EXAMPLE.COM"} {
		if _, err := d.AddAccount(t.Context(), name, email); !errors.Is(err, catalog.ErrExists) {
			t.Errorf("%q, %q: %v", name, email, err)
		}
	}
}

func TestABadKeyIsRefusedWithoutQuotingItsSecret(t *testing.T) {
	d := newDirectory()
	for name, request := range map[string]KeyRequest{
		"root's access key": {AccessKey: "root-access", Secret: "a long secret"},
		"root's secret":     {AccessKey: "app", Secret: "root-secret"},
		"no access key":     {Secret: "a long secret"},
		"a separator":       {AccessKey: "a/b", Secret: "a long secret"},
		"a short secret":    {AccessKey: "app", Secret: "tiny"},
		"a line end":        {AccessKey: "app", Secret: "a long secret\r"},
		"expired":           {Expires: time.Now().Add(-time.Second)},
		"a wildcard":        {Limits: Limits{Bucket: "photos*"}},
		"a prefix":          {Limits: Limits{Bucket: "photos/2020"}},
		"an empty policy":   {Limits: Limits{Policy: []byte{}}},
	} {
		request.Account = "root"
		if _, _, err := d.Issue(t.Context(), request); !isInvalid(err) || request.Secret != "" && strings.Contains(err.Error(), request.Secret) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, _, err := d.Issue(t.Context(), KeyRequest{Account: "nobody"}); !errors.Is(err, catalog.ErrNoSuchAccount) {
		t.Errorf("a key of no account: %v", err)
	}
}

func TestAKeyWorksUntilTheInstantThatItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDirectory()
		key, secret, err := d.Issue(t.Context(), KeyRequest{Account: "root", Expires: time.Now().Add(time.Hour)})
		if err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Hour - time.Nanosecond)
		if found, err := d.Lookup(t.Context(), key.AccessKey); err != nil || found.Secret != secret || found.Principal != (Identity{Account: "root"}) {
			t.Fatalf("%+v, %v", found, err)
		}
		time.Sleep(time.Nanosecond)
		if _, err := d.Lookup(t.Context(), key.AccessKey); !errors.Is(err, auth.ErrUnknownKey) {
			t.Fatal(err)
		}
	})
}

func TestLimitsAllowWhatTheySayAndNoMore(t *testing.T) {
	const (
		reads = `GetObject GetObjectVersion GetObjectTagging GetObjectRetention ListBucket ListBucketVersions
			ListBucketMultipartUploads ListMultipartUploadParts GetBucketLocation GetBucketVersioning GetLifecycleConfiguration`
		writes = `PutObject PutObjectAcl PutObjectTagging PutObjectRetention PutObjectLegalHold DeleteObject DeleteObjectVersion
			DeleteObjectTagging AbortMultipartUpload RestoreObject CreateBucket`
		never = `BypassGovernanceRetention DeleteBucket PutBucketAcl PutBucketPolicy DeleteBucketPolicy PutBucketVersioning PutBucketCORS
			PutBucketObjectLockConfiguration PutLifecycleConfiguration PutEncryptionConfiguration PutBucketTagging
			PutBucketPublicAccessBlock PutBucketOwnershipControls PutResizeConfiguration`
	)
	for _, limits := range []Limits{{Bucket: "photos"}, {Bucket: "photos", ReadOnly: true}, {ReadOnly: true}} {
		text, _ := limits.compile()
		policy, err := auth.ParseKeyPolicy(text)
		if err != nil || policy.Evaluate(auth.Access{Action: "s3:ListAllMyBuckets"}) != auth.Allow {
			t.Fatalf("%+v cannot list buckets: %v", limits, err)
		}
		for actions, allowed := range map[string]bool{reads: true, writes: !limits.ReadOnly, never: false} {
			for action := range strings.FieldsSeq(actions) {
				for _, access := range []auth.Access{{Bucket: "photos"}, {Bucket: "photos", Key: "a/b"}, {Bucket: "photos2"}, {Bucket: "photos2", Key: "a"}} {
					access.Action = "s3:" + action
					if want := allowed && (limits.Bucket == "" || limits.Bucket == access.Bucket); (policy.Evaluate(access) == auth.Allow) != want {
						t.Errorf("%+v: %+v should be %t", limits, access, want)
					}
				}
			}
		}
		if got := LimitsOf(text); !reflect.DeepEqual(got, limits) {
			t.Errorf("%+v is listed as %+v", limits, got)
		}
		if wider := bytes.Replace(text, []byte("s3:Get*"), []byte("s3:*"), 1); LimitsOf(wider).Policy == nil {
			t.Errorf("a wider policy passes for %+v", limits)
		}
	}
}
