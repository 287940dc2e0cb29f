package importer

import (
	"context"
	"encoding/xml"
	"fmt"
	"net/url"

	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

const (
	enabled   = "Enabled"
	suspended = "Suspended"
)

type listedBucket struct{ Name, CreationDate string }

func (c *client) buckets(ctx context.Context) (all []listedBucket, _ error) {
	for query := (url.Values{}); ; {
		var found struct {
			XMLName           xml.Name       `xml:"ListAllMyBucketsResult"`
			Buckets           []listedBucket `xml:"Buckets>Bucket"`
			ContinuationToken string
		}
		got, err := c.Do(ctx, s3client.Request{Query: query})
		if err == nil {
			err = c.DecodeXML(got, &found)
		}
		all = append(all, found.Buckets...)
		if err != nil || found.ContinuationToken == "" {
			return all, err
		} else if found.ContinuationToken == query.Get("continuation-token") {
			return nil, fmt.Errorf("the %s's list of buckets does not advance: %w", c.Name, s3client.ErrNotS3)
		}
		query.Set("continuation-token", found.ContinuationToken)
	}
}

// checkBucket lists, since the refusal of a HEAD would give no reason.
func (c *client) checkBucket(ctx context.Context, name string) error {
	if err := s3utils.CheckValidBucketName(name); err != nil {
		return err
	}
	_, err := c.DoWithRetries(ctx, s3client.Request{Bucket: name, Query: url.Values{"list-type": {"2"}, "max-keys": {"1"}}})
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
	err = c.ReadXMLIfAny(ctx, s3client.Subresource(bucket, "versioning"), &state)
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
	err = c.ReadXMLIfAny(ctx, s3client.Subresource(bucket, lockSubresource), &state)
	return state, err
}
