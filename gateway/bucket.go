package gateway

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// defaultRegion is the one that S3 writes as an empty location.
const defaultRegion = "us-east-1"

// regionOf returns the region that clients are to sign for.
func (s *Server) regionOf(bucket *catalog.Bucket) string {
	return cmp.Or(s.region, bucket.Region, defaultRegion)
}

func (s *Server) headBucket(c *call) error {
	c.set("x-amz-bucket-region", s.regionOf(c.bucket))
	return c.reply(http.StatusOK)
}

func (s *Server) deleteBucket(c *call) error {
	if err := s.catalog.DeleteBucket(c.ctx, c.bucket); err != nil {
		return err
	}
	return c.reply(http.StatusNoContent)
}

func (s *Server) getBucketLocation(c *call) error {
	document := s3xml.New("LocationConstraint")
	if region := s.regionOf(c.bucket); region != defaultRegion {
		document.Content(region)
	}
	return c.replyXML(document)
}

func (s *Server) listBuckets(c *call) error {
	limit, err := c.intParameter("max-buckets", maxPageBuckets, 1, maxPageBuckets)
	if err != nil {
		return err
	}
	after, err := c.continuation()
	if err != nil {
		return err
	}
	// Few clients ask for a second page of buckets, so this listing waits
	// for memory instead of sending a shorter page.
	if err := c.holdMemory(int(s.buckets.Load()) * bucketBytes); err != nil {
		return err
	}
	buckets, err := s.catalog.Buckets(c.ctx)
	if err != nil {
		return err
	}
	s.buckets.Store(int64(len(buckets)))
	prefix, region := c.Query.Get("prefix"), c.Query.Get("bucket-region")
	var page []*catalog.Bucket
	for _, bucket := range buckets {
		conditions := c.check(access.Action{}, access.Resource{Bucket: bucket}).conditionValues
		if access.SeesBucket(c.identity, bucket, conditions) && bucket.Name > after && strings.HasPrefix(bucket.Name, prefix) &&
			(region == "" || region == s.regionOf(bucket)) {
			page = append(page, bucket)
		}
	}
	document := s3xml.New("ListAllMyBucketsResult")
	document.Stream(xmlStream{c})
	writeAccount(document, "Owner", c.identity.Account)
	document.Open("Buckets")
	for _, bucket := range page[:min(limit, len(page))] {
		document.Open("Bucket")
		document.Text("Name", bucket.Name)
		document.Time("CreationDate", bucket.Created)
		document.Text("BucketRegion", s.regionOf(bucket))
		document.Close("Bucket")
	}
	document.Close("Buckets")
	if len(page) > limit {
		document.Text("ContinuationToken", continuationToken(page[limit-1].Name))
	}
	if prefix != "" {
		document.Text("Prefix", s3xml.Sanitize(prefix))
	}
	return c.replyXML(document)
}

func writeAccount(document *s3xml.Document, element, account string) {
	document.Open(element)
	document.Text("ID", account)
	document.Text("DisplayName", account)
	document.Close(element)
}
