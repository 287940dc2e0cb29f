package catalog

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/base/memo"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// retryTimeout bounds the time spent on conflicts, and on learning a commit's outcome.
const retryTimeout = 20 * time.Second

// A Catalog is safe for concurrent use, and any number may share one store.
type Catalog struct {
	store     kv.Store
	hints     hints
	wallClock func() time.Time
}

// New returns the catalog that is kept in store.
func New(store kv.Store) *Catalog { return NewWithClock(store, time.Now) }

// NewWithClock is New for a catalog that takes the time of day from wallClock.
func NewWithClock(store kv.Store, wallClock func() time.Time) *Catalog {
	return &Catalog{store: store, wallClock: wallClock, hints: hints{buckets: memo.New[string, *Bucket](hintedBucketBytes)}}
}

func (c *Catalog) read(ctx context.Context, query kv.Query) (kv.Result, error) {
	result, err := c.store.Read(ctx, query)
	if err != nil {
		return result, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return result, nil
}

func (c *Catalog) get(ctx context.Context, keys ...[]byte) (kv.Result, error) {
	return c.read(ctx, kv.Query{Keys: keys})
}

// lookUp reads one record. Its key may come from a client, so one that is too
// long counts as missing.
func lookUp[Record any](ctx context.Context, c *Catalog, key []byte, missing error, decode func(kv.Entry) (*Record, error)) (*Record, error) {
	if len(key) > MaxKeyBytes {
		return nil, missing
	}
	result, err := c.get(ctx, key)
	if err != nil {
		return nil, err
	}
	if !result.Entries[0].Exists() {
		return nil, missing
	}
	return decode(result.Entries[0])
}

// all reads every record of a space.
func all[Record any](ctx context.Context, c *Catalog, space byte, decode func(kv.Entry) (Record, error)) (records []Record, err error) {
	err = c.scan(ctx, []byte{space}, func(entries []kv.Entry) error {
		for _, entry := range entries {
			record, err := decode(entry)
			if err != nil {
				return err
			}
			records = append(records, record)
		}
		return nil
	})
	return records, err
}

// scan visits the keys under a prefix, a page at a time. Each page is a read of its own.
func (c *Catalog) scan(ctx context.Context, prefix []byte, visit func([]kv.Entry) error) error {
	return c.scanRange(ctx, prefix, kv.PrefixEnd(prefix), visit)
}

func (c *Catalog) scanRange(ctx context.Context, start, end []byte, visit func([]kv.Entry) error) error {
	span := kv.Range{Start: start, End: end, Limit: 4096}
	for {
		result, err := c.read(ctx, kv.Query{Ranges: []kv.Range{span}})
		if err != nil {
			return err
		}
		page := result.Pages[0]
		if len(page.Entries) == 0 {
			return nil
		}
		span.Start = successor(page.Entries[len(page.Entries)-1].Key)
		if err := visit(page.Entries); err != nil || !page.More {
			return err
		}
	}
}

// update is the optimistic transaction loop: it calls decide and commits the
// result, and starts again if the commit conflicts. A nil transaction means
// that there is nothing to do.
func (c *Catalog) update(ctx context.Context, decide func() (*kv.Txn, error)) error {
	for retry := newBackoff(); ; {
		txn, err := decide()
		if err == nil && txn != nil {
			err = c.commit(ctx, txn)
		}
		if !errors.Is(err, kv.ErrConflict) {
			return err
		}
		if !retry.wait(ctx) {
			return errors.Join(ErrContended, ctx.Err())
		}
	}
}

// commit sends txn again until the store gives a definite outcome. It ignores
// the end of ctx: even if the client has gone, the caller must learn whether
// its blobs were committed before it may delete them.
func (c *Catalog) commit(ctx context.Context, txn *kv.Txn) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), retryTimeout)
	defer cancel()
	for retry := newBackoff(); ; {
		_, err := c.store.Commit(ctx, txn)
		if err == nil || errors.Is(err, kv.ErrConflict) || errors.Is(err, kv.ErrInvalid) {
			return err
		}
		if errors.Is(err, kv.ErrOutcomeUnknown) || !retry.wait(ctx) {
			return fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
		}
	}
}

// A backoff spaces retries at random, so that writers of the same key take
// turns.
type backoff struct {
	deadline time.Time
	ceiling  time.Duration
}

func newBackoff() backoff {
	return backoff{deadline: time.Now().Add(retryTimeout), ceiling: 500 * time.Microsecond}
}

// wait pauses, and reports whether there is time for another attempt.
func (b *backoff) wait(ctx context.Context) bool {
	pause := rand.N(b.ceiling)
	b.ceiling = min(2*b.ceiling, 200*time.Millisecond)
	if clock.Sleep(ctx, pause) != nil {
		return false
	}
	return time.Now().Before(b.deadline)
}

// Now returns the time of day. Whatever compares a time in a record with the present asks here.
func (c *Catalog) Now() time.Time { return c.wallClock() }

// now is Now at the precision that records keep.
func (c *Catalog) now() time.Time { return c.Now().UTC().Truncate(time.Millisecond) }
