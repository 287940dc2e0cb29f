package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	bucketsPath = "/v1/buckets"
	quotaPath   = "/v1/buckets/quota"
)

// A Bucket is a bucket's usage, as its quota counts it, and its quota. A quota of zero means no limit.
type Bucket struct {
	Name         string    `json:"name"`
	Owner        string    `json:"owner"`
	Created      time.Time `json:"created"`
	Bytes        int64     `json:"bytes"`
	Objects      int64     `json:"objects"`
	QuotaBytes   int64     `json:"quota_bytes"`
	QuotaObjects int64     `json:"quota_objects"`
}

// A QuotaRequest sets a bucket's quota. A limit that is nil stays as it is.
type QuotaRequest struct {
	Bucket  string `json:"bucket"`
	Bytes   *int64 `json:"bytes,omitempty"`
	Objects *int64 `json:"objects,omitempty"`
}

func (r QuotaRequest) apply(settings *catalog.Settings) error {
	if r.Bytes != nil {
		settings.Quota.Bytes = *r.Bytes
	}
	if r.Objects != nil {
		settings.Quota.Objects = *r.Objects
	}
	if settings.Quota.Bytes < 0 || settings.Quota.Objects < 0 {
		return fmt.Errorf("%w: a quota cannot be negative; 0 lifts it", base.ErrRefused)
	}
	return nil
}

func (s *Server) describeBucket(ctx context.Context, bucket *catalog.Bucket) (Bucket, error) {
	used, err := s.config.Catalog.BucketUsage(ctx, bucket)
	return Bucket{
		Name: bucket.Name, Owner: bucket.Owner, Created: bucket.Created.UTC(),
		Bytes: used.Bytes, Objects: used.Objects, QuotaBytes: bucket.Quota.Bytes, QuotaObjects: bucket.Quota.Objects,
	}, err
}

func (s *Server) listBuckets(ctx context.Context, _ empty) ([]Bucket, error) {
	stored, err := s.config.Catalog.Buckets(ctx)
	if err != nil {
		return nil, err
	}
	list := make([]Bucket, 0, len(stored))
	for _, bucket := range stored {
		// A bucket that has been deleted since the listing is left out.
		if described, err := s.describeBucket(ctx, bucket); err == nil {
			list = append(list, described)
		} else if !errors.Is(err, catalog.ErrNoSuchBucket) {
			return nil, err
		}
	}
	return list, nil
}

func (s *Server) quota(ctx context.Context, request QuotaRequest) (Bucket, error) {
	bucket, err := s.config.Catalog.Bucket(ctx, request.Bucket)
	if err != nil {
		return Bucket{}, fmt.Errorf("%.64q: %w", request.Bucket, err)
	}
	if request.Bytes != nil || request.Objects != nil {
		if err := s.config.Catalog.UpdateBucket(ctx, bucket, request.apply); err != nil {
			return Bucket{}, err
		}
		s.log.Info("set a quota", zap.String("bucket", bucket.Name), zap.Int64p("bytes", request.Bytes), zap.Int64p("objects", request.Objects))
		if bucket, err = s.config.Catalog.Bucket(ctx, request.Bucket); err != nil {
			return Bucket{}, err
		}
	}
	return s.describeBucket(ctx, bucket)
}

// Buckets returns the buckets of every account, sorted by name.
func (c *Client) Buckets(ctx context.Context) ([]Bucket, error) {
	return callJSON[[]Bucket](ctx, c, http.MethodGet, bucketsPath, nil)
}

// Quota sets the limits that are given, and returns the bucket with its new quota.
func (c *Client) Quota(ctx context.Context, request QuotaRequest) (Bucket, error) {
	return callJSON[Bucket](ctx, c, http.MethodPost, quotaPath, request)
}
