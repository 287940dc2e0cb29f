package gateway

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/catalog"
)

// defaultRegion is the one that S3 writes as an empty location.
const defaultRegion = "us-east-1"

func (s *Server) createBucket(c *call) error {
	if err := checkBucketName(c.target.bucket); err != nil {
		return err
	}
	region, err := s.requestedRegion(c)
	if err != nil {
		return err
	}
	bucket, err := s.catalog.CreateBucket(c.ctx, c.target.bucket, c.account, region)
	switch {
	case err == nil:
	case !errors.Is(err, catalog.ErrBucketExists):
		return err
	case bucket.Owner != c.account:
		return bucketAlreadyExists.errorf("Another account has a bucket of this name.")
	case region != defaultRegion || s.regionOf(bucket) != defaultRegion:
		// In its first region alone, S3 answers 200.
		return bucketAlreadyOwnedByYou.errorf("You already own a bucket of this name.")
	}
	c.set("Location", "/"+bucket.Name)
	return c.reply(http.StatusOK)
}

func (s *Server) requestedRegion(c *call) (string, error) {
	body, err := c.Body(auth.BodyOptions{})
	if err != nil {
		return "", err
	}
	var request struct {
		XMLName            xml.Name `xml:"CreateBucketConfiguration"`
		LocationConstraint string
		Others             []struct {
			XMLName  xml.Name
			Children []struct{} `xml:",any"`
		} `xml:",any"`
	}
	data, err := body.ReadAll(maxSettingXMLBytes)
	if err == nil && len(data) > 0 {
		err = s3xml.Decode(data, &request)
	}
	if err != nil {
		return "", err
	}
	for _, other := range request.Others {
		if other.XMLName.Local != "Tags" || len(other.Children) > 0 {
			return "", notImplemented.errorf("The bucket setting %.64q is not implemented.", other.XMLName.Local)
		}
	}
	region := cmp.Or(strings.TrimSpace(request.LocationConstraint), s.region, defaultRegion)
	switch {
	case !isRegionName(region):
		return "", invalidLocation.errorf("The location %.64q is not the name of a region.", region)
	case s.region != "" && region != s.region:
		return "", illegalLocation.errorf("The location %q is not this endpoint's region, %q.", region, s.region)
	}
	return region, nil
}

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

// getBucketVersioning gives the answer for a bucket that never had versioning.
func (s *Server) getBucketVersioning(c *call) error {
	return c.replyXML(s3xml.New("VersioningConfiguration"))
}

func (s *Server) listBuckets(c *call) error {
	limit, err := c.number("max-buckets", maxPageBuckets, 1, maxPageBuckets)
	if err != nil {
		return err
	}
	after, err := c.continuation()
	if err != nil {
		return err
	}
	buckets, err := s.catalog.Buckets(c.ctx)
	if err != nil {
		return err
	}
	prefix, region := c.Query.Get("prefix"), c.Query.Get("bucket-region")
	var page []*catalog.Bucket
	for _, bucket := range buckets {
		if bucket.Owner == c.account && bucket.Name > after && strings.HasPrefix(bucket.Name, prefix) &&
			(region == "" || region == s.regionOf(bucket)) {
			page = append(page, bucket)
		}
	}
	document := s3xml.New("ListAllMyBucketsResult")
	writeAccount(document, "Owner", c.account)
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
		document.Text("Prefix", s3xml.Legible(prefix))
	}
	return c.replyXML(document)
}

func writeAccount(document *s3xml.Document, element, account string) {
	document.Open(element)
	document.Text("ID", account)
	document.Text("DisplayName", account)
	document.Close(element)
}
