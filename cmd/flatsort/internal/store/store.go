// Package store is the little that the sort asks of a cluster.
package store

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A Store holds blobs, each named by the text of its GUID.
type Store interface {
	TractBytes() int
	// SimultaneousLimit is how many transfers are worth keeping in flight.
	SimultaneousLimit() int
	// NewGUID names a blob before it exists, so that one process can delete what another creates.
	NewGUID() string
	// Create makes an empty blob. No replicas means the cluster's default.
	Create(ctx context.Context, guid string, replicas int) (Blob, error)
	Open(ctx context.Context, guid string) (Blob, error)
	// Delete succeeds if there is no such blob.
	Delete(ctx context.Context, guid string) error
}

// A Blob is safe for concurrent use.
type Blob interface {
	Size(ctx context.Context) (int64, error)
	Extend(ctx context.Context, bytes int64) (offset int64, err error)
	// ReadAt fills buf, or fails.
	ReadAt(ctx context.Context, buf []byte, offset int64) error
	WriteTract(ctx context.Context, tract int64, data []byte) error
	Close() error
}

const discardTimeout = 30 * time.Second

// Discard deletes blobs even if ctx is over. Its error names those that remain.
func Discard(ctx context.Context, s Store, guids ...string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), discardTimeout)
	defer cancel()
	var errs []error
	for _, guid := range guids {
		if err := s.Delete(ctx, guid); err != nil {
			errs = append(errs, fmt.Errorf("blob %s may be left behind: %w", guid, err))
		}
	}
	return errors.Join(errs...)
}

// Tracts is how many tracts so many bytes take.
func Tracts(bytes int64, tractBytes int) int64 {
	return (bytes + int64(tractBytes) - 1) / int64(tractBytes)
}
