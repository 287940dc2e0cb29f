//go:build clients && linux

package tests

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func (b tab) upload(files collection) {
	b.t.Helper()
	var paths []string
	for name, data := range files {
		paths = append(paths, filepath.Join(b.t.TempDir(), name))
		must(b.t, os.WriteFile(paths[len(paths)-1], data, 0o600))
	}
	b.do(chromedp.SetUploadFiles(chromedp.CSS("input[multiple]"), paths, chromedp.NodeReady))
}

// expectDownload clicks Download in a row, and waits for the file.
func (b tab) expectDownload(want []byte, row ...string) {
	b.t.Helper()
	dir := b.t.TempDir()
	must(b.t, errorOf(chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: dir})))
	b.click("Download", row...)
	b.until("the download is whole", func() bool {
		files, _ := filepath.Glob(filepath.Join(dir, "*"))
		if len(files) != 1 || strings.HasSuffix(files[0], ".crdownload") {
			return false
		}
		got, _ := os.ReadFile(files[0])
		return bytes.Equal(got, want)
	})
}

func (b tab) shareLink(row ...string) (link string) {
	b.t.Helper()
	b.click("Share", row...)
	b.click("Create link")
	link = b.value("link")
	b.look("share")
	b.click("Close")
	return link
}

func TestChromiumUploadsDownloadsSharesAndDeletes(t *testing.T) {
	consoleTest(t, func(b tab) {
		s := serve(t, t.TempDir())
		b.openAsRoot(s, "buckets")
		b.click("Create bucket")
		b.fill("bucket", "Not A Name")
		b.click("Create")
		b.sees("lower-case letters, digits, hyphens and dots, with")
		b.look("bucket-create")
		b.fill("bucket", bucket)
		b.click("Keep versions")
		b.click("Create")
		b.sees("Nothing here yet")
		b.look("objects-empty")

		files := collection{"film.mp4": seeded.Bytes(1, 17<<20), "empty": nil, "a b+c%é&#.txt": []byte("first"), markup: []byte("text")}
		b.upload(files)
		b.sees("4 of 4 files uploaded", "17 MiB", markup)
		files.expect(s.client())
		b.expectNoMarkup()
		b.upload(collection{"a b+c%é&#.txt": []byte("the second"), "film.mp4": files["film.mp4"]})
		b.sees("4 of 6 files uploaded", "An object of this name exists", "Close")
		b.look("objects")
		files.expect(s.client())
		b.click("Replace 2 objects")
		b.sees("6 of 6 files uploaded")
		b.click("Close")
		b.expectDownload(files["film.mp4"], "film.mp4")
		expectPage(t, b.shareLink("a b+c"), http.StatusOK, "the second")

		b.click("Delete", "a b+c")
		b.click("Delete")
		b.seesNo("a b+c")
		b.click("Show versions")
		b.sees("delete marker")
		b.look("versions")
		b.expectDownload([]byte("first"), "a b+c", "5 B")
		expectPage(t, b.shareLink("a b+c", "5 B"), http.StatusOK, "first")
		b.click("Delete", "delete marker")
		b.click("Delete")
		b.seesNo("delete marker")
		s.client().expect("a b+c%é&#.txt", []byte("the second"))
	})
}

func TestChromiumKeepsOddKeysApartAndDeletesOnlyItsFolder(t *testing.T) {
	consoleTest(t, func(b tab) {
		s := serve(t, t.TempDir())
		c := s.withBucket()
		const page = "<script>document.title = 'ran'</script>"
		must(t, errorOf(c.PutObject(t.Context(), &s3.PutObjectInput{
			Bucket: new(bucket), Key: new("a/../page.html"), Body: strings.NewReader(page),
			ContentType: new("text/html"), ContentDisposition: new("inline"), ContentEncoding: new("gzip"),
		})))
		kept := collection{"page.html": []byte("another"), "many.txt": nil, "bell\a\u202egpj.exe": nil, strings.Repeat("long", 60): nil}
		for key, data := range kept {
			must(t, c.put(t.Context(), key, data))
		}
		must(t, errorOf(c.PutBucketVersioning(t.Context(), &s3.PutBucketVersioningInput{
			Bucket: new(bucket), VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
		})))
		putMany(c, 230, 1)

		b.openAsRoot(s, "objects?bucket="+bucket)
		b.sees(`bell\u0007\u202egpj.exe`)
		b.look("objects-odd")
		b.click("a/")
		b.click("../")
		b.expectDownload([]byte(page), "page.html")
		// The link is as a browser would send it, and its body is not the gzip that it claims to be.
		expectPage(t, evaluate[string](b, `(link) => new URL(link).href`, b.shareLink("page.html")), http.StatusOK, page, "Accept-Encoding", "identity")

		b.click(bucket)
		b.sees("many.txt") // The folder that is being left has a page.html too.
		kept["page.html"] = []byte("newer than the listing")
		must(t, c.put(t.Context(), "page.html", kept["page.html"]))
		b.click("Delete", "page.html")
		b.click("Delete")
		b.sees("has changed since it was listed")
		b.click("Cancel")
		b.click("many/")
		b.click("Show more")
		b.sees("\n99\n")
		b.fill("search", "22")
		b.seesNo("\n99\n")
		b.sees("\n229\n")
		b.click(bucket)
		for _, then := range []string{"Show versions", "New folder"} {
			b.click("Delete", "many/")
			b.click("Delete")
			b.seesNo("many/")
			b.click(then)
		}
		b.fill("folder", markup)
		b.click("Create")
		b.sees("(this folder)", markup)
		b.expectNoMarkup()
		left, err := c.ListObjectVersions(t.Context(), &s3.ListObjectVersionsInput{Bucket: new(bucket), Prefix: new("many/")})
		must(t, err)
		if len(left.Versions)+len(left.DeleteMarkers) > 0 {
			t.Fatalf("%d versions and %d markers are left", len(left.Versions), len(left.DeleteMarkers))
		}
		kept.expect(c)
	})
}

func TestChromiumSetsAccessVersioningAndLifecycle(t *testing.T) {
	consoleTest(t, func(b tab) {
		s := serve(t, t.TempDir())
		c, object := s.withBucket(), s.endpoint+"/"+bucket+"/key"
		must(t, c.put(t.Context(), "key", []byte("data")))
		must(t, errorOf(c.PutBucketAcl(t.Context(), &s3.PutBucketAclInput{Bucket: new(bucket), ACL: types.BucketCannedACLPublicRead})))
		b.openAsRoot(s, "settings?bucket="+bucket)
		b.sees("Its ACL admits people who have no key", "No rules")
		b.look("settings-empty")
		b.click("Public downloads")
		b.click("Save access")
		b.sees("Its policy or ACL admits")
		expectPage(t, object, http.StatusOK, "data")
		expectPage(t, s.endpoint+"/"+bucket, http.StatusForbidden, "AccessDenied")
		b.click("Custom policy")
		b.fill("policy", `{"Statement": 1}`)
		b.click("Save access")
		b.seesProblem()
		b.look("settings-policy")
		policy, err := c.GetBucketPolicy(t.Context(), &s3.GetBucketPolicyInput{Bucket: new(bucket)})
		must(t, err)
		must(t, errorOf(c.PutBucketPolicy(t.Context(), &s3.PutBucketPolicyInput{Bucket: new(bucket), Policy: new(*policy.Policy + " ")})))
		b.click("Private")
		b.click("Save access")
		b.sees("The policy has changed")
		b.do(chromedp.Reload())
		b.click("Private")
		b.click("Save access")
		b.seesNo("admits people")
		expectPage(t, object, http.StatusForbidden, "AccessDenied")

		must(t, errorOf(c.PutBucketLifecycleConfiguration(t.Context(), &s3.PutBucketLifecycleConfigurationInput{
			Bucket: new(bucket), TransitionDefaultMinimumObjectSize: types.TransitionDefaultMinimumObjectSizeVariesByStorageClass,
			LifecycleConfiguration: &types.BucketLifecycleConfiguration{Rules: []types.LifecycleRule{{
				Status: "Enabled", Filter: &types.LifecycleRuleFilter{Tag: &types.Tag{Key: new("kind"), Value: new("scratch")}},
				Expiration: &types.LifecycleExpiration{Days: new(int32(1))},
			}}},
		})))
		b.click("Turn versioning on")
		b.sees("Suspend versioning", "tagged kind=scratch")
		b.click("Add rule")
		b.fill("warm", "7")
		b.fill("expire", "90")
		b.click("Add rule")
		b.sees("This would delete every object")
		b.fill("prefix", markup)
		b.look("rule-add")
		b.click("Add rule")
		b.sees("Moves objects to the warm tier after 7 days", "Deletes objects after 90 days", markup+"…")
		b.expectNoMarkup()
		b.look("settings")
		b.click("Remove", "90 days")
		b.click("Remove")
		b.seesNo("90 days")
		got, err := c.GetBucketLifecycleConfiguration(t.Context(), &s3.GetBucketLifecycleConfigurationInput{Bucket: new(bucket)})
		must(t, err)
		if summary := fmt.Sprintln(len(got.Rules), *got.Rules[0].Filter.Tag.Value, got.TransitionDefaultMinimumObjectSize); summary != "1 scratch varies_by_storage_class\n" {
			t.Fatal("the rule that the console left alone became ", summary)
		}
		b.click("Delete bucket")
		b.click("Delete")
		b.sees("is not empty")
		b.click("Cancel")
		b.click("Buckets")
		b.click("Create bucket")
		b.fill("bucket", bucket)
		b.click("Create")
		b.sees("A bucket of this name exists")
	})
}

func TestChromiumReplacesOnlyTheLastBatchAndUndeletesNothing(t *testing.T) {
	consoleTest(t, func(b tab) {
		s := serve(t, t.TempDir())
		c := s.client()
		must(t, errorOf(c.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: new(bucket), ObjectLockEnabledForBucket: new(true)})))
		for _, key := range []string{"first", "second", "folder/held"} {
			must(t, errorOf(c.PutObject(t.Context(), &s3.PutObjectInput{
				Bucket: new(bucket), Key: &key, Body: strings.NewReader("old"), ObjectLockLegalHoldStatus: types.ObjectLockLegalHoldStatusOn,
			})))
		}
		must(t, c.delete(t.Context(), "folder/held"))
		b.openAsRoot(s, "objects?versions&bucket="+bucket)
		for _, name := range []string{"first", "second"} {
			b.upload(collection{name: []byte("new")})
			b.sees(bucket + "/" + name)
		}
		b.click("Replace 1 object")
		b.sees("1 of 1 file uploaded")
		collection{"first": []byte("old"), "second": []byte("new")}.expect(c)

		b.click("Delete", "folder/")
		b.click("Delete")
		b.seesProblem()
		expectCode(t, "NoSuchKey", "an object that was deleted before", errorOf(c.get(t.Context(), "folder/held")))
	})
}
