package gateway_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	miniorules "github.com/minio/minio-go/v7/pkg/lifecycle"

	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/internal/object/warm"
)

const lifecyclePath = "/photos?lifecycle"

// lifecycleXML writes an enabled rule for each of the contents.
func lifecycleXML(contents ...string) string {
	const open = "<Rule><Status>Enabled</Status>"
	return "<LifecycleConfiguration>" + open + strings.Join(contents, "</Rule>"+open) + "</Rule></LifecycleConfiguration>"
}

// Terraform compares what it reads with what it wrote, and waits until they are the same.
func TestLifecycleRulesReadBackAsWritten(t *testing.T) {
	f := start(t)
	client, date := f.sdk(), time.Date(2090, 1, 1, 0, 0, 0, 0, time.UTC)
	tags := []types.Tag{{Key: new("z"), Value: new("")}, {Key: new("a"), Value: new("<&>")}}
	days := &types.LifecycleExpiration{Days: new(int32(90))}
	for _, rules := range [][]types.LifecycleRule{{
		{
			Filter:     &types.LifecycleRuleFilter{},
			Expiration: &types.LifecycleExpiration{ExpiredObjectDeleteMarker: new(true)},
			NoncurrentVersionTransitions: []types.NoncurrentVersionTransition{
				{NoncurrentDays: new(int32(0)), NewerNoncurrentVersions: new(int32(2)), StorageClass: "GLACIER_IR"},
			},
			NoncurrentVersionExpiration:    &types.NoncurrentVersionExpiration{NoncurrentDays: new(int32(7))},
			AbortIncompleteMultipartUpload: &types.AbortIncompleteMultipartUpload{DaysAfterInitiation: new(int32(3))},
		},
		{Filter: &types.LifecycleRuleFilter{Prefix: new("")}, Expiration: &types.LifecycleExpiration{Date: &date}},
		{Filter: &types.LifecycleRuleFilter{Prefix: new(" a\r\n")}, Expiration: days},
		{Filter: &types.LifecycleRuleFilter{Tag: &tags[0]}, Expiration: days},
		{Filter: &types.LifecycleRuleFilter{ObjectSizeGreaterThan: new(int64(0))}, Expiration: days},
		{
			Filter: &types.LifecycleRuleFilter{And: &types.LifecycleRuleAndOperator{
				Prefix: new("é/"), Tags: tags, ObjectSizeGreaterThan: new(int64(1)), ObjectSizeLessThan: new(int64(1 << 40)),
			}},
			Transitions: []types.Transition{{Days: new(int32(60)), StorageClass: "GLACIER"}, {Days: new(int32(0)), StorageClass: "STANDARD_IA"}},
		},
	}, {
		{Prefix: new(""), Expiration: days},
	}} {
		for i := range rules {
			rules[i].ID, rules[i].Status = new(fmt.Sprint("rule ", i)), []types.ExpirationStatus{"Enabled", "Disabled"}[i%2]
		}
		for sent, want := range map[types.TransitionDefaultMinimumObjectSize]types.TransitionDefaultMinimumObjectSize{
			"": "all_storage_classes_128K", "varies_by_storage_class": "varies_by_storage_class",
		} {
			put, err := client.PutBucketLifecycleConfiguration(f.Context(), &s3.PutBucketLifecycleConfigurationInput{
				Bucket: new(bucket), LifecycleConfiguration: &types.BucketLifecycleConfiguration{Rules: rules}, TransitionDefaultMinimumObjectSize: sent,
			})
			check(t, err)
			got, err := client.GetBucketLifecycleConfiguration(f.Context(), &s3.GetBucketLifecycleConfigurationInput{Bucket: new(bucket)})
			check(t, err)
			equal(t, "minimum size when set", put.TransitionDefaultMinimumObjectSize, want)
			equal(t, "minimum size when read", got.TransitionDefaultMinimumObjectSize, want)
			read, _ := json.Marshal(got.Rules)
			if written, _ := json.Marshal(rules); string(read) != string(written) {
				t.Errorf("wrote %s\nread  %s", written, read)
			}
		}
	}
	f.do("DELETE", lifecyclePath, "").is(204)
	f.do("GET", lifecyclePath, "").fails(404, "NoSuchLifecycleConfiguration")
}

func TestMinioClientSetsLifecycleRules(t *testing.T) {
	f := start(t)
	check(t, f.minio(false).SetBucketLifecycle(f.Context(), bucket, &miniorules.Configuration{Rules: []miniorules.Rule{
		{ID: "all", Status: "Enabled", Expiration: miniorules.Expiration{Days: 9}},
		{ID: "some", Status: "Enabled", RuleFilter: miniorules.Filter{Prefix: "a"}, Expiration: miniorules.Expiration{Days: 2}},
	}}))
	f.do("GET", lifecyclePath, "").is(200).lists("Days", "9", "2").lists("Prefix", "", "a")
}

func TestAThousandLifecycleRulesFitAndGetIDs(t *testing.T) {
	f := start(t)
	var rules []string
	for i := range 1000 {
		rules = append(rules, fmt.Sprintf("<Filter><Prefix>%01024d</Prefix></Filter><Expiration><Days>1</Days></Expiration>", i))
	}
	f.do("PUT", lifecyclePath, lifecycleXML(rules...)).is(200)
	ids := map[string]bool{"": true}
	for _, id := range f.do("GET", lifecyclePath, "").is(200).all("ID") {
		ids[id] = true
	}
	equal(t, "distinct ids", len(ids)-1, 1000)
}

func TestBadLifecycleRulesLeaveTheOldOnes(t *testing.T) {
	f := start(t)
	const expire = "<Expiration><Days>1</Days></Expiration>"
	good := lifecycleXML("<ID>old</ID><Filter/>" + expire)
	f.do("PUT", lifecyclePath, good).is(200)
	for rule, code := range map[string]string{
		"<Filter><Suffix>.log</Suffix></Filter>" + expire:                     "MalformedXML",
		"<Filter><Prefix>a</Prefix><Prefix/></Filter>" + expire:               "MalformedXML",
		"<Filter><Prefix>&#1;</Prefix></Filter>" + expire:                     "MalformedXML",
		"<Filter/><Expiration><Days>4294967297</Days></Expiration>":           "MalformedXML",
		"<Filter/><Expiration><Date>soon</Date></Expiration>":                 "MalformedXML",
		"<Filter/><Expiration><Schedule><Days/></Schedule></Expiration>":      "MalformedXML",
		"<Filter/><Expiration><Date>2030-01-01T01:00:00Z</Date></Expiration>": "InvalidArgument",
		"<Filter/>": "InvalidRequest",
	} {
		f.do("PUT", lifecyclePath, lifecycleXML(rule)).fails(400, code)
	}
	f.do("PUT", lifecyclePath, good, "x-amz-transition-default-minimum-object-size: 0").fails(400, "InvalidRequest")
	f.begin("PUT", lifecyclePath, 3*mebibyte).reply().is(400)
	f.do("GET", lifecyclePath, "").is(200).lists("ID", "old")
}

func TestResponsesSayWhenRulesWillAct(t *testing.T) {
	f := start(t)
	f.do("PUT", lifecyclePath, lifecycleXML(`<ID>a "b"</ID><Prefix>tmp/</Prefix><Expiration><Days>3</Days></Expiration>`+
		"<AbortIncompleteMultipartUpload><DaysAfterInitiation>2</DaysAfterInitiation></AbortIncompleteMultipartUpload>")).is(200)
	midnightAfter := func(start time.Time, days int) string {
		return time.Date(start.Year(), start.Month(), start.Day()+days+1, 0, 0, 0, 0, time.UTC).Format(http.TimeFormat)
	}
	put, get := f.do("PUT", "/photos/tmp/a", "x").is(200), f.get("tmp/a").is(200)
	modified, err := http.ParseTime(get.header.Get("Last-Modified"))
	check(t, err)
	for _, r := range []reply{put, get, f.do("HEAD", "/photos/tmp/a", "")} {
		r.has(`x-amz-expiration: expiry-date="` + midnightAfter(modified, 3) + `", rule-id="a%20%22b%22"`)
	}
	created := f.do("POST", "/photos/tmp/b?uploads", "").is(200)
	initiated, err := time.Parse(time.RFC3339, f.do("GET", "/photos?uploads", "").one("Initiated"))
	check(t, err)
	for _, r := range []reply{created, f.get("tmp/b?uploadId=" + created.one("UploadId"))} {
		r.has("x-amz-abort-date: "+midnightAfter(initiated, 2), `x-amz-abort-rule-id: a "b"`)
	}
	f.do("PUT", "/photos/kept", "x").is(200).has("x-amz-expiration: ")
	f.do("POST", "/photos/kept?uploads", "").is(200).has("x-amz-abort-date: ")
	f.do("DELETE", lifecyclePath, "").is(204)
	f.get("tmp/a").is(200).has("x-amz-expiration: ")
}

func TestANodeAppliesRulesAndColdClassesReachTheWarmTier(t *testing.T) {
	config := standalone.Config{Dir: t.TempDir()}
	for n := range 4 {
		config.Disks = append(config.Disks, standalone.DiskPath(config.Dir, n))
	}
	f := startWith(t, setup{node: config})
	data := noise(1, 128<<10)
	for _, key := range []string{"expired", "moved", "aged"} {
		f.put(key, data)
	}
	f.put("cold", data, "x-amz-storage-class: STANDARD_IA")
	const past = "<Date>2020-01-01T00:00:00Z</Date>"
	f.do("PUT", lifecyclePath, lifecycleXML(
		"<Prefix>moved</Prefix><Transition>"+past+"<StorageClass>GLACIER</StorageClass></Transition>",
		"<Prefix>expired</Prefix><Expiration>"+past+"</Expiration>")).is(200)
	for deadline := time.Now().Add(time.Minute); f.get("moved").header.Get("x-amz-storage-class") == ""; time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the rules were not applied")
		}
	}
	for _, run := range []struct {
		olderThan time.Duration
		packed    int64
	}{{time.Hour, 2}, {0, 1}} {
		progress, err := f.node.Warm.RunOnce(f.Context(), warm.Options{OlderThan: run.olderThan}, func(warm.Progress) {})
		check(t, err)
		equal(t, "packed", progress.Packed, run.packed)
	}
	f.get("expired").fails(404, "NoSuchKey")
	for key, class := range map[string]string{"moved": "GLACIER", "cold": "STANDARD_IA", "aged": ""} {
		f.get(key).is(200).holds(data).has("x-amz-storage-class: " + class)
	}
}
