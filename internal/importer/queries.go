package importer

import (
	"context"
	"encoding/xml"
	"net/url"

	"github.com/minio/minio-go/v7/pkg/s3utils"
)

const (
	enabled   = "Enabled"
	suspended = "Suspended"
)

type listedBucket struct{ Name, CreationDate string }

func (c *client) buckets(ctx context.Context) ([]listedBucket, error) {
	got, err := c.once(ctx, request{})
	if err != nil {
		return nil, err
	}
	var all struct {
		XMLName xml.Name       `xml:"ListAllMyBucketsResult"`
		Buckets []listedBucket `xml:"Buckets>Bucket"`
	}
	err = c.decode(got, &all)
	return all.Buckets, err
}

// checkBucket lists, since the refusal of a HEAD would give no reason.
func (c *client) checkBucket(ctx context.Context, name string) error {
	if err := s3utils.CheckValidBucketName(name); err != nil {
		return err
	}
	_, err := c.call(ctx, request{bucket: name, query: url.Values{"list-type": {"2"}, "max-keys": {"1"}}})
	return err
}

type versioningState struct {
	// Status is empty for a bucket that has never had versions.
	Status, MfaDelete string
	// These two are MinIO's.
	ExcludedPrefixes []struct{ Prefix string }
	ExcludeFolders   bool
}

func (c *client) versioning(ctx context.Context, bucket string) (state versioningState, err error) {
	err = c.readIfAny(ctx, about(bucket, "versioning"), &state)
	if state.Status != enabled && state.Status != suspended {
		state.Status = ""
	}
	return state, err
}

type lockState struct {
	ObjectLockEnabled string
	DefaultMode       string `xml:"Rule>DefaultRetention>Mode"`
}

func (c *client) lock(ctx context.Context, bucket string) (state lockState, err error) {
	err = c.readIfAny(ctx, about(bucket, lockSubresource), &state)
	return state, err
}

// readIfAny is read for something that may be absent.
func (c *client) readIfAny(ctx context.Context, r request, into any) error {
	got, err := c.call(ctx, r)
	if isAbsent(err) || (err == nil && len(got.body) == 0) {
		return nil
	} else if err != nil {
		return err
	}
	return c.decode(got, into)
}
