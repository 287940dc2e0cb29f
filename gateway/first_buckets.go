package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// makeFirstBuckets waits for the catalog, until ctx ends.
func (s *Server) makeFirstBuckets(ctx context.Context) error {
	for names := s.firstBuckets; len(names) > 0 && ctx.Err() == nil; {
		wanted := catalog.Bucket{Name: names[0], Owner: catalog.RootAccount, Region: cmp.Or(s.region, defaultRegion)}
		_, err := s.catalog.CreateBucket(ctx, wanted, nil)
		switch {
		case err == nil, errors.Is(err, catalog.ErrBucketExists):
			names = names[1:]
		case errors.Is(err, catalog.ErrUnavailable), errors.Is(err, catalog.ErrOutcomeUnknown):
			s.log.Warn("waiting for the catalog, to make a bucket", zap.String("bucket", wanted.Name), zap.Error(err))
			_ = clock.Sleep(ctx, time.Second)
		case ctx.Err() == nil:
			return fmt.Errorf("gateway: make the bucket %s: %w", wanted.Name, err)
		}
	}
	return nil
}
