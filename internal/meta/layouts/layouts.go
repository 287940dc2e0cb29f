// Package layouts keeps a cluster's layout in the metaserver's store.
package layouts

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/delta"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// The layout is stored whole, and then as the changes since, so that promoting a
// few slots does not rewrite a table of megabytes:
//
//	h           empty; every change writes it, on condition of its revision
//	l epoch     a record of package delta; the first is of the whole layout
//
// When the changes outweigh the whole, it is written again and they are deleted.
const (
	headKey     = "h"
	recordSpace = "l"
	maxRecords  = 1024
)

// A Keeper keeps the layout in the store, and the latest one in memory.
type Keeper struct {
	store kv.Store
	// replicas is for a new cluster.
	replicas int

	latest  atomic.Pointer[Stored]
	loading sync.Mutex
}

// New returns the keeper of a store's layout. If the store has none yet, the
// new cluster will keep the given number of copies.
func New(store kv.Store, replicas int) *Keeper { return &Keeper{store: store, replicas: replicas} }

// A Stored layout is one that has been committed.
type Stored struct {
	*model.Layout
	head kv.Revision
	// records are the epochs of the stored records.
	records                 []tlt.Epoch
	wholeBytes, changeBytes int
}

func recordKey(epoch tlt.Epoch) []byte {
	return binary.BigEndian.AppendUint64([]byte(recordSpace), uint64(epoch))
}

func (l *Keeper) head(ctx context.Context) (head, base kv.Revision, err error) {
	result, err := l.store.Read(ctx, kv.Query{Keys: [][]byte{[]byte(headKey)}})
	if err != nil {
		return 0, 0, err
	}
	return result.Entries[0].Revision, result.Revision, nil
}

// Current returns a layout with every change committed before the call. If the
// store has no layout, it commits the first one, with a new cluster ID.
func (l *Keeper) Current(ctx context.Context) (*Stored, error) {
	for {
		head, _, err := l.head(ctx)
		if err != nil {
			return nil, err
		}
		if latest := l.latest.Load(); latest != nil && latest.head >= head {
			return latest, nil
		}
		if head == 0 {
			first := &model.Layout{Epoch: 1, Replicas: l.replicas}
			rand.Read(first.Cluster[:])
			err = l.Commit(ctx, &Stored{Layout: &model.Layout{}}, first)
		} else {
			err = l.load(ctx, head)
		}
		if err != nil && !errors.Is(err, kv.ErrConflict) {
			return nil, err
		}
	}
}

// load reads the layout at a revision of the head, or returns kv.ErrConflict.
func (l *Keeper) load(ctx context.Context, head kv.Revision) error {
	l.loading.Lock()
	defer l.loading.Unlock()
	if latest := l.latest.Load(); latest != nil && latest.head >= head {
		return nil
	}
	stored := &Stored{head: head}
	span := kv.Range{Start: []byte(recordSpace), End: kv.PrefixEnd([]byte(recordSpace)), Limit: maxRecords}
	for more := true; more; {
		result, err := l.store.Read(ctx, kv.Query{Keys: [][]byte{[]byte(headKey)}, Ranges: []kv.Range{span}})
		if err != nil {
			return err
		}
		if result.Entries[0].Revision != head {
			return kv.ErrConflict
		}
		for _, entry := range result.Pages[0].Entries {
			layout, err := delta.Apply(stored.Layout, entry.Value)
			if err != nil {
				return fmt.Errorf("read the tables: %w", err)
			}
			stored.add(layout, len(entry.Value))
			span.Start = recordKey(layout.Epoch + 1)
		}
		more = result.Pages[0].More
	}
	if stored.Layout == nil {
		return fmt.Errorf("the store has lost the tables: %w", base.ErrCorrupt)
	}
	l.remember(stored)
	return nil
}

func (s *Stored) add(layout *model.Layout, recordBytes int) {
	if len(s.records) == 0 {
		s.wholeBytes = recordBytes
	} else {
		s.changeBytes += recordBytes
	}
	s.Layout, s.records = layout, append(s.records[:len(s.records):len(s.records)], layout.Epoch)
}

func (l *Keeper) remember(stored *Stored) {
	for latest := l.latest.Load(); latest == nil || latest.head < stored.head; latest = l.latest.Load() {
		l.latest.CompareAndSwap(latest, stored)
	}
}

// Commit stores the next layout, on condition that old is still the current one.
func (l *Keeper) Commit(ctx context.Context, old *Stored, next *model.Layout) error {
	_, base, err := l.head(ctx)
	if err != nil {
		return err
	}
	txn := kv.NewTxn(base)
	txn.IfUnchanged(kv.Entry{Key: []byte(headKey), Revision: old.head})
	txn.Put([]byte(headKey), nil)

	stored, since := *old, old.Epoch
	if old.changeBytes > old.wholeBytes || len(old.records) >= maxRecords || model.IncarnationOf(next.Epoch) != model.IncarnationOf(since) {
		for _, epoch := range old.records {
			txn.Delete(recordKey(epoch))
		}
		stored, since = Stored{}, 0
	}
	record, err := delta.Encode(next, since)
	if err != nil {
		return err
	}
	txn.Put(recordKey(next.Epoch), record)
	stored.add(next, len(record))
	if stored.head, err = l.store.Commit(ctx, txn); err != nil {
		return fmt.Errorf("commit the tables: %w", err)
	}
	l.remember(&stored)
	return nil
}
