package catalog

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/flatstore/flatstore/internal/base/memo"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// hints spare the commonest requests a round trip to the store. None is believed: the
// bucket is checked in the same read, and the epoch and the room when the write commits.
type hints struct {
	buckets *memo.Memo[string, *Bucket]
	epoch   atomic.Pointer[epochHint]
}

const hintedBucketBytes = 4 << 20

// An epochHint is the epoch as a write has lately found it, with room in the store.
type epochHint struct {
	epoch SweepPeriod
	at    time.Time
}

// epochHintLife is far less than the shortest epoch.
const epochHintLife = 10 * time.Millisecond

func (h *hints) recentEpoch() (SweepPeriod, bool) {
	if hint := h.epoch.Load(); hint != nil && time.Since(hint.at) < epochHintLife {
		return hint.epoch, true
	}
	return 0, false
}

// BucketAndObject looks up a bucket and, if the same read can tell, the current version of
// a key. Otherwise the object is nil, and says nothing. The bucket is shared, and must not be changed.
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
