//go:build postgres

package pgkv

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/pgkv/pgtest"
)

// BenchmarkPut has 32 callers store new objects through two Stores.
func BenchmarkPut(b *testing.B) {
	both := openPair(b, pgtest.New(b, "fsync=on").Database(b))
	kvtest.Put(b, both, "Bbucket", "")
	kvtest.Put(b, both, "E", "")
	var begun atomic.Int64
	var group errgroup.Group
	b.ResetTimer()
	for caller := range 32 {
		group.Go(func() (err error) {
			for serial := begun.Add(1); err == nil && serial <= int64(b.N); serial = begun.Add(1) {
				err = putObject(b.Context(), both.stores[caller%2], serial)
			}
			return err
		})
	}
	must(b, group.Wait())
}

// putObject does as the catalog does: it reads the object, the epoch and the
// bucket, and commits the object, its blob, the packer's index and the usage.
func putObject(ctx context.Context, store *Store, serial int64) error {
	name := fmt.Sprintf("%x", seeded.Bytes(uint64(serial), 16))
	read, err := store.Read(ctx, kv.Query{Keys: [][]byte{[]byte("O" + name), []byte("E"), []byte("Bbucket")}})
	if err != nil {
		return err
	}
	txn := kv.NewTxn(read.Revision)
	txn.IfUnchanged(read.Entries...)
	txn.Put([]byte("O"+name), make([]byte, 120))
	txn.Put([]byte("D"+name), make([]byte, 16))
	txn.Put([]byte("H"+name), make([]byte, 8))
	for _, counter := range []string{"Nbucket", "Sbucket", "Nall", "Sall", "H"} {
		txn.Add([]byte(counter), 1)
	}
	_, err = store.Commit(ctx, txn)
	return err
}
