package catalog

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// enforceQuota makes the commit conditional on the quota having room. The
// condition is a bound on the counter and not a revision, so concurrent writers
// conflict only when one of them must be refused.
func (ch *change) enforceQuota(ctx context.Context, counterKind byte, added, quota int64, unit string) error {
	if quota == 0 || added <= 0 {
		return nil
	}
	counter := bucketKey(counterKind, ch.bucket.ID, "")
	read, err := ch.catalog.read(ctx, kv.Query{Counters: [][]byte{counter}})
	if err != nil {
		return err
	}
	ch.txn.AtMost = append(ch.txn.AtMost, kv.CounterAmount{Counter: counter, Amount: quota - added})
	if checkQuota(read.Counters[0], added, quota, unit) == nil {
		return nil
	}
	// Before refusing, check that what the change read still holds, since no
	// commit will. Another writer of the same key may have taken the room, and
	// this change would then replace that writer's object and fit after all.
	query := kv.Query{Counters: [][]byte{counter}}
	for _, condition := range ch.txn.Unchanged {
		query.Keys = append(query.Keys, condition.Key)
	}
	if read, err = ch.catalog.read(ctx, query); err != nil {
		return err
	}
	for i, entry := range read.Entries {
		if entry.Revision != ch.txn.Unchanged[i].Revision {
			return fmt.Errorf("what the quota was reckoned on has changed: %w", kv.ErrConflict)
		}
	}
	return checkQuota(read.Counters[0], added, quota, unit)
}

// A QuotaError says by how much a write is too large. It wraps ErrQuota.
type QuotaError struct {
	Used, Added, Quota int64
	Unit               string
}

func (e *QuotaError) Error() string {
	return fmt.Sprintf("the bucket has a quota of %d %s and holds %d, so there is no room for %d more", e.Quota, e.Unit, e.Used, e.Added)
}

func (e *QuotaError) Unwrap() error { return ErrQuota }

func checkQuota(used, added, quota int64, unit string) error {
	if added > 0 && used > quota-added {
		return &QuotaError{Used: used, Added: added, Quota: quota, Unit: unit}
	}
	return nil
}

// BucketUsage returns what a bucket holds, as its quota counts it.
func (c *Catalog) BucketUsage(ctx context.Context, bucket *Bucket) (Quota, error) {
	result, err := c.readIn(ctx, bucket, kv.Query{Counters: [][]byte{
		bucketKey(sizeCounter, bucket.ID, ""), bucketKey(objectCounter, bucket.ID, ""),
	}})
	if err != nil {
		return Quota{}, err
	}
	return Quota{Bytes: result.Counters[0], Objects: result.Counters[1]}, nil
}
