package gateway

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"reflect"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

type bucketConfiguration struct {
	XMLName            xml.Name `xml:"CreateBucketConfiguration"`
	LocationConstraint string
	Tags               tagSet
	Others             []struct{ XMLName xml.Name } `xml:",any"`
}

func (s *Server) createBucket(c *call) error {
	if err := checkBucketName(c.target.bucket); err != nil {
		return err
	}
	request, err := c.bucketConfiguration()
	if err != nil {
		return err
	}
	wanted := catalog.Bucket{Name: c.target.bucket, Owner: c.identity.Account}
	if wanted.Region, err = s.checkRegion(request.LocationConstraint); err != nil {
		return err
	}
	if wanted.Settings, err = c.initialSettings(); err != nil {
		return err
	}
	tags, err := c.initialTags(request.Tags.Tag)
	if err != nil {
		return err
	}
	bucket, err := s.catalog.CreateBucket(c.ctx, wanted, tags)
	switch {
	case err == nil:
	case !errors.Is(err, catalog.ErrBucketExists):
		return err
	case bucket.Owner != wanted.Owner:
		return bucketAlreadyExists.errorf("Another account has a bucket of this name.")
	case wanted.Region != defaultRegion || s.regionOf(bucket) != defaultRegion,
		tags != nil || !reflect.ValueOf(wanted.Settings).IsZero() || c.header(cannedHeader) != "" && bucket.ACL != nil:
		// Only in us-east-1 does S3 answer 200 to an owner who makes a bucket again. If the request has
		// settings, a 200 would suggest that they were applied, so it is refused there too.
		return bucketAlreadyOwnedByYou.errorf("You already own a bucket of this name.")
	}
	c.set("Location", "/"+bucket.Name)
	return c.reply(http.StatusOK)
}

func (c *call) bucketConfiguration() (request bucketConfiguration, err error) {
	body, err := c.document()
	if err == nil && len(body) > 0 {
		err = s3xml.Decode(body, &request)
	}
	if err == nil && len(request.Others) > 0 {
		err = notImplemented.errorf("The bucket setting %.64q is not implemented.", request.Others[0].XMLName.Local)
	}
	return request, err
}

func (s *Server) checkRegion(location string) (string, error) {
	region := cmp.Or(strings.TrimSpace(location), s.region, defaultRegion)
	switch {
	case !isRegionName(region):
		return "", invalidLocation.errorf("The location %.64q is not the name of a region.", region)
	case s.region != "" && region != s.region:
		return "", illegalLocation.errorf("The location %q is not this endpoint's region, %q.", region, s.region)
	}
	return region, nil
}

// initialSettings reads the settings in a CreateBucket's headers. Each needs the same right as setting it later.
func (c *call) initialSettings() (settings catalog.Settings, err error) {
	settings.ACL, _, err = c.aclInHeaders(c.identity.Account)
	if err == nil && settings.ACL != nil {
		err = c.requireAlso(ownerAction("PutBucketAcl"))
	}
	if ownership := c.header("X-Amz-Object-Ownership"); err == nil && ownership != "" {
		err = cmp.Or(c.requireAlso(ownerAction("PutBucketOwnershipControls")), setOwnership(&settings, ownership, c.identity.Account))
	}
	switch locking := c.header("X-Amz-Bucket-Object-Lock-Enabled"); {
	case err != nil, locking == "", strings.EqualFold(locking, "false"):
	case strings.EqualFold(locking, "true"):
		settings.Lock.Enabled, settings.Versioning = true, catalog.Versioned
		err = cmp.Or(c.requireAlso(ownerAction("PutBucketObjectLockConfiguration")), c.requireAlso(ownerAction("PutBucketVersioning")))
	default:
		err = badArgument("x-amz-bucket-object-lock-enabled", locking, "must be true or false")
	}
	return settings, err
}

// initialTags returns a new bucket's document of tags, or nil.
func (c *call) initialTags(tags []catalog.Tag) ([]byte, error) {
	if len(tags) == 0 {
		return nil, nil
	}
	tags, err := checkTags(tags, maxBucketTags)
	if err := cmp.Or(c.requireAlso(ownerAction("PutBucketTagging")), err); err != nil {
		return nil, err
	}
	return s3xml.Marshal("Tagging", tagging{TagSet: &tagSet{tags}})
}
