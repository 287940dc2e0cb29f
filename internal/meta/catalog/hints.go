package catalog

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/flatstore/flatstore/internal/base/memo"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// hints are cached values that save the commonest requests a round trip to the
// store. None is trusted: the bucket is checked in the same read, and the sweep
// period and the free space are checked when the write commits.
type hints struct {
	buckets *memo.Memo[string, *Bucket]
	period  atomic.Pointer[periodHint]
}

const hintedBucketBytes = 4 << 20

// A periodHint is the sweep period as a write recently read it, at a time when
// the store had space.
type periodHint struct {
	period SweepPeriod
	at     time.Time
}

// periodHintLife is far shorter than any sweep period.
const periodHintLife = 10 * time.Millisecond

func (h *hints) recentPeriod() (SweepPeriod, bool) {
	if hint := h.period.Load(); hint != nil && time.Since(hint.at) < periodHintLife {
		return hint.period, true
	}
	return 0, false
}

// BucketAndObject looks up a bucket and, if that can be done in the same read,
// the current version of a key. A nil object does not mean that the key is
// absent: call Object to find out. The bucket is shared, and must not be
// changed.
func (c *Catalog) BucketAndObject(ctx context.Context, name, key string) (*Bucket, *Object, error) {
	if guess, ok := c.hints.buckets.Get(name); ok && CheckKey(key) == nil {
		result, err := c.read(ctx, kv.Query{Keys: [][]byte{nameKey(bucketSpace, name), bucketKey(objectSpace, guess.ID, key)}})
		if err != nil {
			return nil, nil, err
		}
		if result.Entries[0].Revision == guess.revision {
			object, err := decodeObject(result.Entries[1])
			return guess, object, err
		}
	}
	bucket, err := c.Bucket(ctx, name)
	if err == nil {
		c.hints.buckets.Put(name, bucket, len(encodeBucket(bucket)))
	}
	return bucket, nil, err
}
