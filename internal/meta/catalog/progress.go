package catalog

import (
	"context"
	"time"

	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A Stage is a part of a walk through a bucket. The numbers are stored.
type Stage uint8

// The stages, in order.
const (
	WalkingVersions Stage = 0
	WalkingUploads  Stage = 1
	Walked          Stage = 2
)

// Progress says how far a bucket's lifecycle rules have been applied. It only
// saves work: to go over a part of the bucket again does no harm.
type Progress struct {
	Rules DocumentID
	// Day is the midnight before the walk began.
	Day   time.Time
	Stage Stage
	// After is the last key that the stage has finished with.
	After string
}

// Progress returns what was last stored for the bucket, or the zero value.
func (c *Catalog) Progress(ctx context.Context, bucket *Bucket) (Progress, error) {
	result, err := c.readIn(ctx, bucket, kv.Query{Keys: [][]byte{bucketKey(progressSpace, bucket.ID, "")}})
	if err != nil || !result.Entries[0].Exists() {
		return Progress{}, err
	}
	return decodeProgress(result.Entries[0])
}

// SetProgress replaces the bucket's progress.
func (c *Catalog) SetProgress(ctx context.Context, bucket *Bucket, progress Progress) error {
	return c.update(ctx, func() (*kv.Txn, error) {
		change, _, err := c.begin(ctx, bucket, kv.Query{})
		if err != nil {
			return nil, err
		}
		change.txn.Put(bucketKey(progressSpace, bucket.ID, ""), encodeProgress(progress))
		return change.txn, nil
	})
}

func encodeProgress(progress Progress) []byte {
	e := codec.NewEncoder(recordVersion)
	e.ID(1, progress.Rules)
	e.Time(2, progress.Day)
	e.Uint(3, uint64(progress.Stage))
	e.Text(4, progress.After)
	return e.Record()
}

func decodeProgress(entry kv.Entry) (progress Progress, err error) {
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			progress.Rules = d.ID()
		case 2:
			progress.Day = d.Time()
		case 3:
			progress.Stage = Stage(d.Uint())
		case 4:
			progress.After = d.Text()
		default:
			d.Unknown()
		}
	}
	return progress, decoded(entry, &d)
}
