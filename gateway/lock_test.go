package gateway_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
)

const (
	sooner, soon, later = "2200-01-01T00:00:00Z", "2201-01-01T00:00:00Z", "9999-01-01T00:00:00Z"

	onHold    = "x-amz-object-lock-legal-hold: ON"
	bypassing = "x-amz-bypass-governance-retention: true"
)

func lockedUntil(mode, date string) []string {
	return []string{"x-amz-object-lock-mode: " + mode, "x-amz-object-lock-retain-until-date: " + date}
}

func retention(mode, date string) string {
	return element("Retention", element("Mode", mode), element("RetainUntilDate", date))
}

func legalHold(status string) string { return element("LegalHold/Status", status) }

func locking(rule ...string) string {
	return element("ObjectLockConfiguration", append(rule, element("ObjectLockEnabled", "Enabled"))...)
}

func defaultRetention(mode, unit, count string) string {
	return element("Rule/DefaultRetention", element("Mode", mode), element(unit, count))
}

func (f *fixture) enableLocking() {
	f.Helper()
	f.configure("versioning", versioning("Enabled"))
	f.configure("object-lock", locking())
}

// cannotErase tries both ways of removing a version of the key "key".
func (f *fixture) cannotErase(version string, headers ...string) {
	f.Helper()
	f.do("DELETE", "/photos/key?versionId="+version, "", headers...).denied()
	batch := element("Delete/Object", element("Key", "key"), element("VersionId", version))
	f.do("POST", "/photos?delete", batch, append(headers, contentMD5(batch))...).is(200).lists("Code", "AccessDenied")
}

func TestComplianceHoldsAgainstEveryKey(t *testing.T) {
	c := startCallers(t)
	c.alice.put("key", "null")
	c.alice.enableLocking()
	c.alice.do("PUT", "/photos/key?retention", retention("COMPLIANCE", soon)).is(200)
	newer := c.alice.do("PUT", "/photos/key", "newer", lockedUntil("COMPLIANCE", soon)...).is(200).version()
	c.alice.setPolicy(allow("*", "*", ""), allow("*", "*", "*"))
	for _, caller := range []*fixture{c.root, c.alice, c.bob, c.nobody} {
		for _, version := range []string{"null", newer} {
			caller.cannotErase(version, bypassing)
			for _, weaker := range []string{retention("COMPLIANCE", sooner), retention("GOVERNANCE", later), element("Retention")} {
				caller.do("PUT", "/photos/key?retention&versionId="+version, weaker, bypassing).denied()
			}
		}
		caller.do("PUT", "/photos?versioning", versioning("Suspended")).fails(409, "InvalidBucketState")
		caller.do("PUT", "/photos?object-lock", element("ObjectLockConfiguration")).fails(400, "MalformedXML")

		// All that removes nothing succeeds.
		caller.do("PUT", "/photos/key?retention&versionId="+newer, retention("COMPLIANCE", soon)).is(200)
		caller.do("PUT", "/photos/key?legal-hold&versionId="+newer, legalHold("OFF")).is(200)
		caller.put("key", "newest")
		caller.do("DELETE", "/photos/key", "").is(204)
		caller.do("DELETE", "/photos", "").fails(409, "BucketNotEmpty")
	}
	c.alice.do("PUT", "/photos/key?retention&versionId="+newer, retention("COMPLIANCE", later)).is(200)
	c.root.cannotErase(newer, bypassing)
	c.alice.get("key?versionId=null").holds("null")
	c.alice.get("key?versionId=" + newer).holds("newer").has(lockedUntil("COMPLIANCE", "9999-01-01T00:00:00.000Z")...)
}

func TestGovernanceYieldsOnlyToThoseWhoAskAndMay(t *testing.T) {
	c := startCallers(t)
	c.alice.enableLocking()
	version := c.alice.do("PUT", "/photos/key", "body", lockedUntil("GOVERNANCE", soon)...).version()
	unable := c.root.allowedAllBut("BypassGovernanceRetention")
	c.root.cannotErase(version)
	unable.cannotErase(version, bypassing)
	for _, other := range []string{retention("GOVERNANCE", sooner), retention("COMPLIANCE", later), element("Retention")} {
		c.root.do("PUT", "/photos/key?retention", other).denied()
		unable.do("PUT", "/photos/key?retention", other, bypassing).denied()
	}
	c.alice.do("PUT", "/photos/key?retention", retention("GOVERNANCE", sooner), bypassing).is(200)
	c.alice.setPolicy(deny("*", "BypassGovernanceRetention", "key"))
	c.root.cannotErase(version, bypassing)
	c.alice.do("DELETE", "/photos?policy", "").is(204)
	check(t, c.alice.minio(false).RemoveObject(t.Context(), bucket, "key", minio.RemoveObjectOptions{VersionID: version, GovernanceBypass: true}))
	c.alice.get("key").is(404)
}

func TestLegalHoldYieldsToNoBypass(t *testing.T) {
	f := start(t)
	f.enableLocking()
	version := f.upload("key", onHold).add(1, "body").complete().is(200).version()
	f.do("PUT", "/photos/key?retention", element("Retention"), bypassing).is(200)
	f.get("key?legal-hold").lists("Status", "ON")
	f.get("key?retention").fails(404, "NoSuchObjectLockConfiguration")
	f.cannotErase(version, bypassing)
	f.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/key").is(200)
	f.get("copy").has("x-amz-object-lock-legal-hold: ")
	f.do("PUT", "/photos/key?legal-hold", legalHold("OFF")).is(200)
	f.do("DELETE", "/photos/key?versionId="+version, "").is(204)
}

func TestDefaultRetentionAppliesToEveryWayOfWriting(t *testing.T) {
	f := start(t)
	f.enableLocking()
	client := f.minio(false)
	check(t, client.SetObjectLockConfig(t.Context(), bucket, new(minio.Compliance), new(uint(2)), new(minio.Days)))
	f.do("GET", "/photos?object-lock", "").lists("Mode", "COMPLIANCE").lists("Days", "2")
	for _, written := range []reply{
		f.do("PUT", "/photos/key", "body"), f.do("PUT", "/photos/key", "", "x-amz-copy-source: photos/key", "x-amz-metadata-directive: REPLACE"),
		f.upload("key").add(1, "body").complete(), f.postForm("body", "key", "key"),
	} {
		head, err := f.sdk().HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: new(bucket), Key: new("key"), VersionId: new(written.version())})
		check(t, err)
		equal(t, written.what, fmt.Sprint(head.ObjectLockMode, " ", head.ObjectLockRetainUntilDate.Sub(*head.LastModified).Truncate(time.Second)), "COMPLIANCE 48h0m0s")
		f.cannotErase(written.version(), bypassing)
	}
	f.put("key", "body", lockedUntil("GOVERNANCE", soon)...)
	mode, until, err := client.GetObjectRetention(t.Context(), bucket, "key", "")
	check(t, err)
	equal(t, "stated retention", fmt.Sprint(*mode, " ", until.Format(time.RFC3339)), "GOVERNANCE "+soon)
}

func TestLockThatWouldNotBeAppliedIsRefused(t *testing.T) {
	f := start(t)
	f.put("key", "old")
	for _, headers := range [][]string{{onHold}, lockedUntil("COMPLIANCE", soon)} {
		f.do("PUT", "/photos/key", "new", headers...).fails(400, "InvalidRequest")
		f.do("POST", "/photos/key?uploads", "", headers...).fails(400, "InvalidRequest")
	}
	f.do("PUT", "/photos/key?retention", retention("COMPLIANCE", soon)).fails(400, "InvalidRequest")
	f.do("PUT", "/photos/key?legal-hold", legalHold("ON")).fails(400, "InvalidRequest")
	f.do("PUT", "/photos?object-lock", locking()).fails(409, "InvalidBucketState")
	f.do("PUT", "/photos", "", "x-amz-bucket-object-lock-enabled: true").fails(409, "BucketAlreadyOwnedByYou")
	f.do("PUT", "/vault", "", "x-amz-bucket-object-lock-enabled: true").is(200)
	f.do("GET", "/vault?versioning", "").lists("Status", "Enabled")
	f.do("PUT", "/vault/key", "", onHold).is(200)

	f.enableLocking()
	for _, headers := range [][]string{
		lockedUntil("COMPLIANCE", ""), lockedUntil("", soon), lockedUntil("compliance", soon),
		lockedUntil("COMPLIANCE", "2001-01-01T00:00:00Z"), {"x-amz-object-lock-legal-hold: on"},
	} {
		f.do("PUT", "/photos/key", "new", headers...).fails(400, "InvalidArgument")
	}
	f.do("PUT", "/photos/key?tagging", tagging(), onHold).fails(400, "InvalidArgument")
	u := f.upload("key", lockedUntil("GOVERNANCE", soon)...).add(1, "new", lockedUntil("GOVERNANCE", soon)...)
	for _, stronger := range [][]string{{onHold}, lockedUntil("COMPLIANCE", soon), lockedUntil("GOVERNANCE", later)} {
		u.part(2, "new", stronger...).fails(400, "InvalidArgument")
		u.complete(stronger...).fails(400, "InvalidArgument")
	}
	for _, count := range []string{"0", "-1", "101"} {
		f.do("PUT", "/photos?object-lock", locking(defaultRetention("COMPLIANCE", "Years", count))).fails(400, "InvalidRetentionPeriod")
	}
	f.do("PUT", "/photos?object-lock", locking(defaultRetention("COMPLIANCE", "Weeks", "1"))).fails(400, "MalformedXML")
	f.get("key").holds("old")
}
