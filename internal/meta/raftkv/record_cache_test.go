package raftkv

import (
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

// Each commit writes its number to all the keys. So a read must see one number, and no reader an older one than any has.
func TestMemoryAndPebbleShowOneStateThatNeverGoesBack(t *testing.T) {
	tuning := defaultTuning()
	tuning.recordCacheBytes = 300
	store := openStore(t, Config{Dir: t.TempDir()}, tuning)
	keys := [][]byte{[]byte("a"), []byte("b"), []byte("long")}
	queries := []kv.Query{
		{Keys: keys[:1]}, {Keys: keys[:2]}, {Keys: keys}, {Keys: keys[1:2], Ranges: []kv.Range{{Start: keys[0], End: keys[1], Limit: 1}}},
	}
	var seen atomic.Uint64
	var done atomic.Bool
	var readers sync.WaitGroup
	for _, query := range queries {
		readers.Go(func() {
			for n := 0; !done.Load() && !t.Failed(); n++ {
				least := seen.Load()
				// The absent key makes others leave, so that they are read from Pebble again.
				result, err := store.Read(t.Context(), kv.Query{Keys: append([][]byte{fmt.Append(nil, "absent", n)}, query.Keys...), Ranges: query.Ranges})
				if err != nil {
					t.Error(err)
					return
				}
				first := result.Entries[1]
				for _, entry := range result.Entries[1:] {
					if entry.Revision != first.Revision || uint64(entry.Revision) < least || entry.Revision != result.Revision && entry.Exists() {
						t.Errorf("%q is at %d and %q at %d, in state %d, after %d was seen", entry.Key, entry.Revision, first.Key, first.Revision, result.Revision, least)
					}
				}
				seen.CompareAndSwap(least, uint64(first.Revision))
			}
		})
	}
	for n := range uint64(150) {
		txn := kvtest.Begin(t, store)
		txn.Put(keys[0], binary.BigEndian.AppendUint64(nil, n))
		txn.Put(keys[1], nil)
		txn.Put(keys[2], make([]byte, n%2*maxCachedRecordBytes))
		seen.Store(uint64(kvtest.Commit(t, store, txn)))
	}
	done.Store(true)
	readers.Wait()
}
