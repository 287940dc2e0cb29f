package backup

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// Besides kv.ShippedKey, the backup has these keys in the store:
//
//	c       the inventory
//	d name  | tracts: 4 |, for a stream that has left the inventory and waits to be freed
const (
	inventoryKey = "c"
	toFreeSpace  = "d"
)

// An inventoryStore keeps the inventory in the metaserver's store. Every change
// is conditional on the one before, so a deposed leader cannot change it.
type inventoryStore struct {
	store kv.Store

	mu      sync.Mutex
	current inventory
	// revision is that of the inventory.
	revision kv.Revision
	// toFree is false if no stream is known to be waiting to be freed.
	toFree bool
}

func openInventory(ctx context.Context, store kv.Store) (*inventoryStore, error) {
	result, err := store.Read(ctx, kv.Query{Keys: [][]byte{[]byte(kv.ShippedKey), []byte(inventoryKey)}})
	if err != nil {
		return nil, err
	}
	b := &inventoryStore{store: store, revision: result.Entries[1].Revision, toFree: true}
	if b.current, err = decodeInventory(result.Entries[0], result.Entries[1]); err != nil {
		return nil, fmt.Errorf("read the backup's inventory: %w", err)
	}
	return b, nil
}

func (b *inventoryStore) inventory() inventory {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.current
}

// settled returns the latest revision that needs no shipping. That includes the
// commit that recorded the last shipment, or an idle store would ship for ever.
func (b *inventoryStore) settled() kv.Revision {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.revision == b.current.reached+1 {
		return b.revision
	}
	return b.current.reached
}

// update applies change to the inventory, and commits the result if it differs.
// Streams that it removes are queued to be freed.
func (b *inventoryStore) update(ctx context.Context, change func(*inventory)) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	next := b.current
	next.streams = slices.Clone(next.streams)
	change(&next)
	if next.Shipped == b.current.Shipped && slices.Equal(next.encode(), b.current.encode()) {
		return nil
	}
	txn, err := b.begin(ctx)
	if err != nil {
		return err
	}
	txn.IfUnchanged(kv.Entry{Key: []byte(inventoryKey), Revision: b.revision})
	txn.Put([]byte(inventoryKey), next.encode())
	txn.Put([]byte(kv.ShippedKey), next.Encode())
	for _, old := range b.current.streams {
		if !slices.ContainsFunc(next.streams, func(s stream) bool { return s.name == old.name }) {
			txn.Put(toFreeKey(old.name), binary.BigEndian.AppendUint32(nil, uint32(old.tracts)))
			b.toFree = true
		}
	}
	revision, err := b.store.Commit(ctx, txn)
	if err != nil {
		return fmt.Errorf("enter the backup's progress: %w", err)
	}
	b.current, b.revision = next, revision
	return nil
}

func (b *inventoryStore) begin(ctx context.Context) (*kv.Txn, error) {
	result, err := b.store.Read(ctx, kv.Query{})
	return kv.NewTxn(result.Revision), err
}

func toFreeKey(n name) []byte { return append([]byte(toFreeSpace), n[:]...) }

// takeToFree reports whether a stream may have been queued to be freed since
// the last call.
func (b *inventoryStore) takeToFree() (toFree bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	toFree, b.toFree = b.toFree, false
	return toFree
}

// free deletes the queued streams, and reports whether all are gone. A stream
// stays queued while any of its disks is away.
func (b *inventoryStore) free(ctx context.Context, blobs *writeonce.Client) (all bool, err error) {
	span := kv.Range{Start: []byte(toFreeSpace), End: kv.PrefixEnd([]byte(toFreeSpace)), Limit: 64}
	for all = true; ; {
		result, err := b.store.Read(ctx, kv.Query{Ranges: []kv.Range{span}})
		if err != nil || len(result.Pages[0].Entries) == 0 {
			return all && err == nil, err
		}
		var toFree []writeonce.Blob
		for _, entry := range result.Pages[0].Entries {
			if len(entry.Key) != len(toFreeKey(name{})) || len(entry.Value) != 4 {
				return false, fmt.Errorf("a doomed stream's record is malformed: %w", base.ErrCorrupt)
			}
			tracts := int64(binary.BigEndian.Uint32(entry.Value))
			toFree = append(toFree, writeonce.Blob{GUID: writeonce.GUID(entry.Key[1:]), Table: writeonce.Hot, Size: tracts * writeonce.TractBytes})
			span.Start = append(entry.Key, 0) //nolint:gocritic // It is the least key above that one.
		}
		gone, _ := blobs.Delete(ctx, toFree...) // The disks that failed are asked again later.
		all = all && len(gone) == len(toFree)
		if len(gone) == 0 {
			continue
		}
		txn := kv.NewTxn(result.Revision)
		for _, blob := range gone {
			txn.Delete(toFreeKey(name(blob.GUID)))
		}
		if _, err := b.store.Commit(ctx, txn); err != nil {
			return false, err
		}
	}
}
