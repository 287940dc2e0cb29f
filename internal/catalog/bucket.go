package catalog

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/flatstore/flatstore/internal/kv"
)

// A BucketID is drawn at random, so a bucket that is made again shares nothing
// with the last of its name.
type BucketID uint64

// A Bucket is a bucket as it was looked up. Every call that takes one checks
// that it still exists.
type Bucket struct {
	Name    string
	ID      BucketID
	Owner   string
	Region  string
	Created time.Time
}

// CreateBucket makes a bucket. With ErrBucketExists it returns the one that has the name.
func (c *Catalog) CreateBucket(ctx context.Context, name, owner, region string) (*Bucket, error) {
	var bucket *Bucket
	err := c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, nameKey(bucketSpace, name))
		if err != nil {
			return nil, err
		}
		entry := result.Entries[0]
		if entry.Exists() {
			if bucket, err = decodeBucket(entry); err != nil {
				return nil, err
			}
			return nil, ErrBucketExists
		}
		if result.Tight {
			return nil, ErrFull
		}
		id := 1 + rand.N[BucketID](math.MaxUint64)
		bucket = &Bucket{Name: name, ID: id, Owner: owner, Region: region, Created: now()}
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(entry)
		txn.Put(entry.Key, encodeBucket(bucket))
		return txn, nil
	})
	return bucket, err
}

// Bucket looks a bucket up.
func (c *Catalog) Bucket(ctx context.Context, name string) (*Bucket, error) {
	if len(name) > MaxKeyBytes {
		return nil, ErrNoSuchBucket
	}
	result, err := c.get(ctx, nameKey(bucketSpace, name))
	if err != nil {
		return nil, err
	}
	return decodeBucket(result.Entries[0])
}

// Buckets returns every bucket, in order of name.
func (c *Catalog) Buckets(ctx context.Context) ([]*Bucket, error) {
	var buckets []*Bucket
	err := c.scan(ctx, []byte{bucketSpace}, func(entries []kv.Entry) error {
		for _, entry := range entries {
			bucket, err := decodeBucket(entry)
			if err != nil {
				return err
			}
			buckets = append(buckets, bucket)
		}
		return nil
	})
	return buckets, err
}

// DeleteBucket removes a bucket that has no objects. It first aborts the
// bucket's unfinished uploads, and they stay aborted whatever happens next.
func (c *Catalog) DeleteBucket(ctx context.Context, bucket *Bucket) error {
	objects := bucketKey(objectSpace, bucket.ID, "")
	return c.update(ctx, func() (*kv.Txn, error) {
		first := kv.Range{Start: objects, End: kv.PrefixEnd(objects), Limit: 1}
		result, err := c.readIn(ctx, bucket, kv.Query{Ranges: []kv.Range{first}})
		if err != nil {
			return nil, err
		}
		if len(result.Pages[0].Entries) > 0 {
			return nil, ErrBucketNotEmpty
		}
		if aborted, err := c.abortUploads(ctx, bucket); err != nil {
			return nil, err
		} else if aborted {
			// That took time, so the store may no longer accept the read as a base.
			if result, err = c.readIn(ctx, bucket, kv.Query{}); err != nil {
				return nil, err
			}
		}
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(result.Entries...)
		txn.IfEmpty(objects)
		txn.IfEmpty(bucketKey(uploadSpace, bucket.ID, ""))
		txn.Delete(nameKey(bucketSpace, bucket.Name))
		return txn, nil
	})
}

func (c *Catalog) abortUploads(ctx context.Context, bucket *Bucket) (aborted bool, err error) {
	err = c.scan(ctx, bucketKey(uploadSpace, bucket.ID, ""), func(entries []kv.Entry) error {
		aborted = true
		for _, entry := range entries {
			upload, err := decodeUpload(entry)
			if err == nil {
				err = c.AbortUpload(ctx, bucket, upload.Key, upload.ID)
			}
			if err != nil && !errors.Is(err, ErrNoSuchUpload) {
				return fmt.Errorf("abort the bucket's uploads: %w", err)
			}
		}
		return nil
	})
	return aborted, err
}

// readIn answers a query from a state in which the bucket exists. The bucket's
// entry follows those that the query asks for.
func (c *Catalog) readIn(ctx context.Context, bucket *Bucket, query kv.Query) (kv.Result, error) {
	query.Keys = append(query.Keys, nameKey(bucketSpace, bucket.Name))
	result, err := c.read(ctx, query)
	if err != nil {
		return result, err
	}
	found, err := decodeBucket(result.Entries[len(result.Entries)-1])
	if err == nil && found.ID != bucket.ID {
		err = ErrNoSuchBucket
	}
	return result, err
}
