package gateway_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func location(region string) string {
	return "<CreateBucketConfiguration><LocationConstraint>" + region + "</LocationConstraint></CreateBucketConfiguration>"
}

func TestBucketLifeCycle(t *testing.T) {
	f := start(t)
	f.do("HEAD", "/new", "").is(404)
	f.do("PUT", "/new", "").is(200).has("Location: /new")
	f.do("HEAD", "/new/", "").is(200).has("x-amz-bucket-region: us-east-1")
	f.do("GET", "/new?location", "").is(200).mentions(`/"></LocationConstraint>`)
	f.do("PUT", "/new/key", "x").is(200)
	f.do("PUT", "/new", "").is(200)
	f.do("DELETE", "/new", "").fails(409, "BucketNotEmpty")
	f.do("DELETE", "/new/key", "").is(204)
	f.do("DELETE", "/new", "").is(204)
	for _, path := range []string{"/new", "/new/key", "/new?location", "/new?versioning"} {
		f.do("GET", path, "").fails(404, "NoSuchBucket")
	}
}

func TestBucketKeepsItsRegionAndCannotBeMadeAgainThere(t *testing.T) {
	f := start(t)
	f.do("PUT", "/europe", location("eu-west-1")).is(200)
	found, err := f.sdk().GetBucketLocation(t.Context(), &s3.GetBucketLocationInput{Bucket: new("europe")})
	check(t, err)
	equal(t, "location", found.LocationConstraint, "eu-west-1")
	f.do("PUT", "/europe", location("eu-west-1")).fails(409, "BucketAlreadyOwnedByYou")
	f.do("PUT", "/other", location("a&#10;b")).fails(400, "InvalidLocationConstraint")
	f.do("PUT", "/other", "<Create").fails(400, "MalformedXML")

	_, err = f.node.Catalog.CreateBucket(t.Context(), catalog.Bucket{Name: "theirs", Owner: "someone", Region: "us-east-1"}, nil)
	check(t, err)
	f.do("PUT", "/theirs", "").fails(409, "BucketAlreadyExists")
	f.do("GET", "/", "").lists("Name", "europe", "photos", "theirs")
}

func TestAnyRegionIsAcceptedUnlessOneIsFixed(t *testing.T) {
	f := start(t)
	f.send(f.signAs(f.request("GET", "/photos", ""), secretKey, "auto")).is(200)

	fixed := serve(t, f.node, setup{gateway: gateway.Config{Region: "eu-north-1"}})
	fixed.do("GET", "/photos", "").fails(400, "AuthorizationHeaderMalformed").lists("Region", "eu-north-1")
	fixed.do("HEAD", "/photos", "").is(400).has("x-amz-bucket-region: eu-north-1")
	create := func(body string) reply {
		return fixed.send(fixed.signAs(fixed.request("PUT", "/new", body), secretKey, "eu-north-1"))
	}
	create(location("eu-west-1")).fails(400, "IllegalLocationConstraintException")
	create("").is(200)
	exists, err := fixed.minio(false).BucketExists(t.Context(), "new") // It finds the region by itself.
	check(t, err)
	equal(t, "exists", exists, true)
}

func TestBucketNamesFollowAWS(t *testing.T) {
	f := start(t)
	for _, name := range []string{"abc", "1.2.3", "a-b.c--d", strings.Repeat("a", 63)} {
		f.do("PUT", "/"+name, "").is(200)
	}
	for _, name := range []string{
		"ab", strings.Repeat("a", 64), "Upper", "under_score", "-abc", "abc-", ".abc", "abc.", "a..b", "a.-b",
		"192.168.5.4", "xn--abc", "abc-s3alias", "abc--x-s3", "a%20b", "%C3%A9cole",
	} {
		f.do("PUT", "/"+name, "").fails(400, "InvalidBucketName")
	}
}

func TestListBucketsFiltersAndPages(t *testing.T) {
	f := start(t)
	for _, name := range []string{"log-c", "log-a", "log-b"} {
		f.do("PUT", "/"+name, "").is(200)
	}
	f.do("PUT", "/abroad", location("eu-west-1")).is(200)
	var pages [][]string
	for pager := s3.NewListBucketsPaginator(f.sdk(), &s3.ListBucketsInput{Prefix: new("log-"), MaxBuckets: new(int32(2))}); pager.HasMorePages(); {
		page, err := pager.NextPage(t.Context())
		check(t, err)
		equal(t, "owner", *page.Owner.ID, "root")
		var names []string
		for _, listed := range page.Buckets {
			names = append(names, *listed.Name)
		}
		pages = append(pages, names)
	}
	equal(t, "pages", fmt.Sprint(pages), "[[log-a log-b] [log-c]]")
	f.do("GET", "/?bucket-region=eu-west-1", "").lists("Name", "abroad")
	f.do("GET", "/?max-buckets=5", "").lists("ContinuationToken")
	for _, query := range []string{"max-buckets=0", "max-buckets=10001", "continuation-token=!"} {
		f.do("GET", "/?"+query, "").fails(400, "InvalidArgument")
	}
}
