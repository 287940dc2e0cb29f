package objects

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func TestDeletedDataIsFreedAfterTheGracePeriodAndNoSooner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		f.gateway()
		f.put(store, "kept", make([]byte, 5000))
		f.put(store, "deleted", make([]byte, 5000))
		time.Sleep(time.Hour + time.Second)
		f.delete("deleted")
		time.Sleep(DefaultGrace)
		f.expectBlobs("at the end of the grace period", 2)
		time.Sleep(DefaultGrace / 5)
		f.expectBlobs("soon after", 1)
		if usage, err := f.catalog.Usage(t.Context()); err != nil || usage.QueuedBytes != 0 {
			t.Fatalf("%+v, %v", usage, err)
		}
	})
}

func TestADeleteThatADiskMissedIsRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		f.put(store, "key", make([]byte, 5000))
		f.delete("key")
		f.cluster.Disks[0].Fail(base.ErrUnavailable)
		time.Sleep(5 * DefaultGrace)
		f.cluster.Disks[0].Fail(nil)
		time.Sleep(DefaultGrace)
		f.expectBlobs("with the disk back", 0)
	})
}

func TestALongReadOutlivesAnOverwriteOnAnotherGateway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, old := newFixture(t), seeded.Bytes(1, 5000)
		reading, _ := f.gateway()
		writing, _ := f.gateway()
		f.put(writing, "key", old)
		reader := f.open(reading, "key", whole)
		f.put(writing, "key", []byte("new"))
		time.Sleep(3 * time.Hour)
		f.expect(reader, old)
		time.Sleep(DefaultGrace)
		f.expectBlobs("after the read", 0)
	})
}

func TestThePinAndLeaseOfACrashedGatewayLapse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, crash := f.gateway()
		f.put(store, "pinned", make([]byte, 5000))
		f.put(store, "plain", make([]byte, 5000))
		defer f.open(store, "pinned", whole).Close()
		f.put(store, "pinned", nil)
		f.put(store, "plain", nil)
		time.Sleep(2 * DefaultGrace)
		f.expectBlobs("before the crash", 1)
		crash()
		f.gateway()
		time.Sleep(2 * DefaultGrace)
		f.expectBlobs("after it", 0)
	})
}

func TestOrphansAreSweptAndThenNothingIsWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, data := newFixture(t), seeded.Bytes(1, 5000)
		store, _ := f.gateway()
		f.gateway()
		f.put(store, "named", data)
		orphan := writeonce.Blob{GUID: writeonce.GUID(catalog.NewBlobID(1)), Table: writeonce.Hot, Size: 5000}
		_, err := store.blobs.Write(t.Context(), orphan, bytes.NewReader(data), nil)
		f.must(err)

		time.Sleep(DefaultOrphanAge - time.Hour)
		f.expectBlobs("while it could still be named", 2)
		time.Sleep(2 * DefaultOrphanAge)
		f.expectBlobs("after two sweeps", 1)
		f.expect(f.open(store, "named", whole), data)

		before := f.store.commits.Load()
		time.Sleep(DefaultOrphanAge)
		if commits := f.store.commits.Load() - before; commits != 0 {
			t.Fatalf("%d commits while idle", commits)
		}
	})
}

func TestAnUploadThatOutlastsTheOrphanAgeIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		for wait, want := range map[time.Duration]error{DefaultOrphanAge - 2*time.Hour: nil, 2 * DefaultOrphanAge: catalog.ErrBlobTooOld} {
			body, sink := io.Pipe()
			go func() {
				time.Sleep(wait)
				_, _ = sink.Write(make([]byte, 5000))
				sink.Close()
			}()
			if err := store.Put(t.Context(), f.bucket, named("key"), Content{Body: body, Size: 5000}, nil); !errors.Is(err, want) {
				t.Fatalf("after %v: %v", wait, err)
			}
		}
	})
}

func TestDeletedDataIsFreedOnlyOnceTheBackupHasItsRelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		ship := func() {
			txn := kvtest.Begin(t, f.store)
			txn.Put([]byte(kv.ShippedKey), kv.Shipped{Safe: txn.Base}.Encode())
			kvtest.Commit(t, f.store, txn)
		}
		f.put(store, "first", make([]byte, 5000))
		f.put(store, "second", make([]byte, 5000))
		f.delete("first")
		ship()
		f.delete("second")
		time.Sleep(time.Hour)
		f.expectBlobs("with the backup behind", 1)
		ship()
		time.Sleep(DefaultGrace)
		f.expectBlobs("once it has caught up", 0)
	})
}

func TestWhatARestoredCatalogDoesNotNameIsKeptUntilItIsConfirmed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, _ := f.gateway()
		_, err := store.blobs.Write(t.Context(), writeonce.Blob{GUID: writeonce.GUID(catalog.NewBlobID(0)), Table: writeonce.Hot, Size: 1}, bytes.NewReader([]byte{1}), nil)
		f.must(err)
		f.must(f.catalog.BeginIncarnation(t.Context(), 1))
		f.put(store, "new", make([]byte, 5000))
		time.Sleep(5 * DefaultOrphanAge)
		f.expectBlobs("after the restore", 2)
		f.must(f.catalog.Confirm(t.Context()))
		time.Sleep(time.Hour)
		f.expectBlobs("once it is confirmed", 1)
	})
}
