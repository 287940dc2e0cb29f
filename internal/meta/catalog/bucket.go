package catalog

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A BucketID is random, so a bucket that is created again shares nothing with
// an earlier bucket of the same name.
type BucketID uint64

// A Bucket is a bucket as it was looked up. Every call that takes one checks
// that it still exists.
type Bucket struct {
	Name    string
	ID      BucketID
	Owner   string
	Region  string
	Created time.Time
	Settings

	documents [documentKinds]DocumentID
	revision  kv.Revision
}

// CreateBucket creates a bucket with the Name, Owner, Region and Settings of
// wanted. Unless tags is nil, it becomes the TagsDocument. If the name is
// taken, it returns the existing bucket and ErrBucketExists.
func (c *Catalog) CreateBucket(ctx context.Context, wanted Bucket, tags []byte) (*Bucket, error) {
	if err := new(Settings).checkChange(&wanted.Settings); err != nil {
		return nil, err
	}
	var bucket *Bucket
	err := c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, nameKey(bucketSpace, wanted.Name))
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
		if result.LowOnSpace {
			return nil, ErrFull
		}
		bucket = new(wanted)
		bucket.ID, bucket.Created = 1+rand.N[BucketID](math.MaxUint64), c.now()
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(entry)
		if tags != nil {
			bucket.setDocument(txn, TagsDocument, tags)
		}
		txn.Put(entry.Key, encodeBucket(bucket))
		return txn, nil
	})
	return bucket, err
}

// Bucket looks a bucket up.
func (c *Catalog) Bucket(ctx context.Context, name string) (*Bucket, error) {
	return lookUp(ctx, c, nameKey(bucketSpace, name), ErrNoSuchBucket, decodeBucket)
}

// Buckets returns every bucket, in order of name.
func (c *Catalog) Buckets(ctx context.Context) ([]*Bucket, error) {
	return all(ctx, c, bucketSpace, decodeBucket)
}

// DeleteBucket removes a bucket that has no versions or markers. It first aborts the
// bucket's unfinished uploads, and they stay aborted whatever happens next.
func (c *Catalog) DeleteBucket(ctx context.Context, bucket *Bucket) error {
	objects, versions := bucketKey(objectSpace, bucket.ID, ""), bucketKey(versionSpace, bucket.ID, "")
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.readIn(ctx, bucket, kv.Query{Ranges: []kv.Range{
			{Start: objects, End: kv.PrefixEnd(objects), Limit: 1}, {Start: versions, End: kv.PrefixEnd(versions), Limit: 1},
		}})
		if err != nil {
			return nil, err
		}
		if len(result.Pages[0].Entries)+len(result.Pages[1].Entries) > 0 {
			return nil, ErrBucketNotEmpty
		}
		if aborted, err := c.abortUploads(ctx, bucket); err != nil {
			return nil, err
		} else if aborted {
			// Aborting took time, so read again: the store refuses a transaction
			// whose base revision is too old.
			if result, err = c.readIn(ctx, bucket, kv.Query{}); err != nil {
				return nil, err
			}
		}
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(result.Entries...)
		txn.IfEmpty(objects)
		txn.IfEmpty(versions)
		txn.IfEmpty(bucketKey(uploadSpace, bucket.ID, ""))
		txn.Delete(nameKey(bucketSpace, bucket.Name))
		txn.Delete(bucketKey(progressSpace, bucket.ID, ""))
		for kind := range documentKinds {
			txn.Delete(documentKey(bucket.ID, kind))
		}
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
	entry := result.Entries[len(result.Entries)-1]
	if entry.Exists() && entry.Revision == bucket.revision {
		return result, nil
	}
	found, err := decodeBucket(entry)
	if err == nil && found.ID != bucket.ID {
		err = ErrNoSuchBucket
	}
	return result, err
}
