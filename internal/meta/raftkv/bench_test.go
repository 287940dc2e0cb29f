package raftkv

import (
	"crypto/rand"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

// objectTxn has the shape of a commit that names a new object.
func objectTxn(base kv.Revision) *kv.Txn {
	name := rand.Text()
	object, blob := []byte("object/bucket/"+name), []byte("blob/"+name)
	txn := kv.NewTxn(base)
	txn.IfUnchanged(kv.Entry{Key: []byte("bucket")}, kv.Entry{Key: []byte("epoch")}, kv.Entry{Key: object}, kv.Entry{Key: blob})
	txn.Put(object, append([]byte(name+rand.Text()), make([]byte, 100)...))
	txn.Put(blob, make([]byte, 40))
	txn.Add([]byte("bytes"), 4096)
	txn.Add([]byte("objects"), 1)
	return txn
}

func commitObjects(b *testing.B, store *Store, callers, count int) {
	var started atomic.Int64
	var group sync.WaitGroup
	for range callers {
		base := kvtest.Read(b, store, kv.Query{}).Revision
		group.Go(func() {
			for started.Add(1) <= int64(count) {
				var err error
				if base, err = store.Commit(b.Context(), objectTxn(base)); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
}

func BenchmarkCommit(b *testing.B) {
	for _, callers := range []int{1, 32} {
		b.Run(fmt.Sprint("callers=", callers), func(b *testing.B) {
			store := openStore(b, Config{Dir: b.TempDir()}, defaultTuning())
			b.ReportAllocs()
			b.ResetTimer()
			commitObjects(b, store, callers, b.N)
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "commits/s")
		})
	}
}

func BenchmarkRead(b *testing.B) {
	const groups, groupKeys = 100, 1000
	key := func(i int) []byte { return fmt.Appendf(nil, "object/%03d/%04d", i/groupKeys%groups, i%groupKeys) }
	store := openStore(b, Config{Dir: b.TempDir()}, defaultTuning())
	var pairs []kv.Query
	for group := range groups {
		txn := kvtest.Begin(b, store)
		for i := range groupKeys {
			txn.Put(key(group*groupKeys+i), make([]byte, 150))
			pairs = append(pairs, kv.Query{Keys: [][]byte{key(0), key(len(pairs) * 7919)}})
		}
		kvtest.Commit(b, store, txn)
	}
	run := func(name string, queries ...kv.Query) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if _, err := store.Read(b.Context(), queries[i%len(queries)]); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	run("two keys", pairs...)
	run("page of 1000", kv.Query{Ranges: []kv.Range{{Limit: 1000}}})
	run("100 groups", kv.Query{Ranges: []kv.Range{{Limit: 1000, Delimiter: []byte("/"), DelimiterFrom: len("object/")}}})
}

func BenchmarkOpen(b *testing.B) {
	run := func(name string, prepare func(dir string)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				dir := b.TempDir()
				prepare(dir)
				b.StartTimer()
				store := openStore(b, Config{Dir: dir}, defaultTuning())
				b.StopTimer()
				must(b, store.Close())
				b.StartTimer()
			}
		})
	}
	run("empty", func(string) {})

	// A crash leaves the most to do when the window is full and a cut is nearly due.
	live := b.TempDir()
	store := openStore(b, Config{Dir: live}, defaultTuning())
	for range defaultTuning().windowTxns / maxBatchCalls {
		base, calls := kvtest.Begin(b, store).Base, make([]call, maxBatchCalls)
		for i := range calls {
			calls[i].txn = kv.NewTxn(base).Append(nil)
		}
		_, err := store.propose(calls)
		must(b, err)
	}
	must(b, store.Close())
	run("full window", func(dir string) { must(b, os.CopyFS(dir, os.DirFS(live))) })

	store = openStore(b, Config{Dir: live}, defaultTuning())
	commitObjects(b, store, 32, int(defaultTuning().compactBytes)*95/100/len(objectTxn(1<<20).Append(nil)))
	run("after a crash", func(dir string) { must(b, os.CopyFS(dir, os.DirFS(live))) })
}
