package catalog

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A Precondition decides whether a write may replace an object, which is nil if
// there is none. It may be called more than once, and its error is returned as
// it is. A nil Precondition always holds.
type Precondition func(current *Object) error

func (p Precondition) on(object *Object) error {
	if p == nil {
		return nil
	}
	return p(object)
}

// BeginPut checks a write before its body is received, and refuses one that
// could not be committed now. It returns the sweep period for the new blob's
// ID.
func (c *Catalog) BeginPut(ctx context.Context, bucket *Bucket, key string, size int64, check Precondition) (SweepPeriod, error) {
	if err := CheckKey(key); err != nil {
		return 0, err
	}
	if period, ok := c.hints.recentPeriod(); ok && check == nil && bucket.Quota.Bytes == 0 {
		return period, nil
	}
	asked, query := time.Now(), kv.Query{Keys: [][]byte{{sweepStateSpace}}}
	if bucket.Quota.Bytes > 0 {
		query.Counters = [][]byte{bucketKey(sizeCounter, bucket.ID, "")}
	}
	if check != nil || bucket.Quota.Bytes > 0 {
		query.Keys = append(query.Keys, bucketKey(objectSpace, bucket.ID, key))
	}
	result, err := c.readIn(ctx, bucket, query)
	if err != nil {
		return 0, err
	}
	if result.LowOnSpace {
		return 0, ErrFull
	}
	if len(query.Keys) > 1 {
		current, err := decodeObject(result.Entries[1])
		if err != nil {
			return 0, err
		}
		if err := check.on(current); err != nil {
			return 0, err
		}
		if current != nil && bucket.Versioning != Versioned {
			size -= current.Size
		}
	}
	// With versioning suspended, the write may also replace a version that was not read.
	if bucket.Quota.Bytes > 0 && bucket.Versioning != Suspended {
		if err := checkQuota(result.Counters[0], size, bucket.Quota.Bytes, "bytes"); err != nil {
			return 0, err
		}
	}
	state, err := decodeSweepState(result.Entries[0])
	if err == nil {
		c.hints.period.Store(&periodHint{state.Period, asked})
	}
	return state.Period, err
}

// PutObject makes object the current version of its key. It sets the object's
// Version and Modified, and applies the bucket's default retention. fresh, if
// not nil, is a new, durable blob that this call commits. Any other blob is
// shared with the source of a copy; if that blob is gone, the error is
// ErrReplaced.
func (c *Catalog) PutObject(ctx context.Context, bucket *Bucket, object *Object, fresh *Blob, check Precondition) error {
	if err := CheckKey(object.Key); err != nil {
		return err
	}
	if object.PartCount > 0 {
		rand.Read(object.manifest[:])
	}
	stated := object.Lock
	return c.update(ctx, func() (*kv.Txn, error) {
		keys := [][]byte{bucketKey(objectSpace, bucket.ID, object.Key), {sweepStateSpace}}
		change, read, err := c.beginAdding(ctx, bucket, kv.Query{Keys: keys})
		if err != nil {
			return nil, err
		}
		if err := change.admit(fresh, read.Entries[1]); err != nil {
			return nil, err
		}
		object.Lock = stated
		if err := change.put(ctx, read.Entries[0], object, check); err != nil {
			return nil, err
		}
		return change.finish(ctx)
	})
}

// put pushes an object or a marker onto the key whose current entry is given.
func (ch *change) put(ctx context.Context, current kv.Entry, next *Object, check Precondition) error {
	versions, err := ch.openStack(ctx, current)
	if err != nil {
		return err
	}
	if err := check.on(versions.current); err != nil {
		return err
	}
	return versions.push(ctx, next)
}

// A Deletion says what to delete.
type Deletion struct {
	Key string
	// Version, if not nil, is removed for good. Otherwise a bucket with versioning gets a marker.
	Version *VersionID
	// Owner is the owner of the delete marker, if one is made.
	Owner            string
	BypassGovernance bool
	// Check is applied to the version that Version names, which may be a marker,
	// or else to the current object.
	Check Precondition
}

// DeleteObject returns the marker that it made or the version that it removed,
// if either. What is absent is no error, unless the precondition says so.
func (c *Catalog) DeleteObject(ctx context.Context, bucket *Bucket, deletion Deletion) (outcome *Object, err error) {
	if err := CheckKey(deletion.Key); err != nil {
		return nil, err
	}
	err = c.update(ctx, func() (*kv.Txn, error) {
		change, read, err := c.begin(ctx, bucket, kv.Query{Keys: [][]byte{bucketKey(objectSpace, bucket.ID, deletion.Key)}})
		if err != nil {
			return nil, err
		}
		if deletion.Version != nil {
			outcome, err = change.erase(ctx, read.Entries[0], deletion)
		} else {
			outcome = &Object{Summary: Summary{Key: deletion.Key, Owner: deletion.Owner, Marker: true}}
			err = change.put(ctx, read.Entries[0], outcome, deletion.Check)
			if change.bucket.Versioning == Unversioned {
				outcome = nil
			}
		}
		if err != nil || len(change.txn.Writes) == 0 {
			return nil, err
		}
		return change.finish(ctx)
	})
	return outcome, err
}

func (ch *change) erase(ctx context.Context, current kv.Entry, deletion Deletion) (*Object, error) {
	versions, err := ch.openStack(ctx, current)
	if err != nil {
		return nil, err
	}
	version, err := versions.find(ctx, *deletion.Version)
	if err != nil {
		return nil, err
	}
	if err := deletion.Check.on(version); err != nil || version == nil {
		return nil, err
	}
	versions.bypassGovernance = deletion.BypassGovernance
	return version, versions.erase(ctx, version)
}

// UpdateObject stores the Tags, ACL, Lock and Class of an object that was looked
// up and then altered. If its record has changed meanwhile, the error is ErrReplaced.
func (c *Catalog) UpdateObject(ctx context.Context, bucket *Bucket, altered *Object, bypassGovernance bool) error {
	return c.update(ctx, func() (*kv.Txn, error) {
		change, read, err := c.begin(ctx, bucket, kv.Query{Keys: [][]byte{altered.record.Key}})
		if err != nil {
			return nil, err
		}
		object, err := decodeObject(read.Entries[0])
		switch {
		case err != nil:
			return nil, err
		case !object.Unchanged(altered):
			return nil, ErrReplaced
		}
		if err := change.bucket.Lock.allow(altered.Lock); err != nil {
			return nil, err
		}
		if err := object.Lock.checkChange(altered.Lock, c.now(), bypassGovernance); err != nil {
			return nil, err
		}
		if object.Class != altered.Class {
			if err := change.loadParts(ctx, object); err != nil {
				return nil, err
			}
			object.Class = altered.Class
			change.packSoonIfCold(object)
		}
		object.Tags, object.ACL, object.Lock = altered.Tags, altered.ACL, altered.Lock
		change.txn.Put(altered.record.Key, encodeObject(object))
		return change.finish(ctx)
	})
}
