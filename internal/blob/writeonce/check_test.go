package writeonce

import (
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
)

func checkWith(t *testing.T, checker *Checker, blob Blob) []Fault {
	t.Helper()
	faults, err := checker.Check(t.Context(), Extent{Blob: blob, Length: blob.Size})
	if err != nil {
		t.Fatal(err)
	}
	return faults
}

func TestACheckReadsOnAllDisksAtOnceInLittleMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		writer, cluster := newClient(t, 12)
		blob := write(t, writer, seeded.Bytes(1, 4<<20))
		client := New(cluster.View(), Options{MemoryBytes: 48 << 20})
		defer client.Close()
		if _, err := client.cluster.Refresh(t.Context()); err != nil {
			t.Fatal(err)
		}
		checker := client.NewChecker(CheckOptions{})
		for _, disk := range cluster.Disks {
			disk.Slow(time.Second)
		}
		time.AfterFunc(time.Second/2, func() {
			if spent := client.repairing.Spent(); spent == 0 || spent > TractBytes {
				t.Errorf("the check holds %d bytes", spent)
			}
		})
		began := time.Now()
		faults := checkWith(t, checker, blob)
		oneDisk := time.Duration(blob.Size/int64(checker.lanes.sliceBytes)) * time.Second
		if len(faults) > 0 || time.Since(began) != oneDisk || checker.ReadBytes() != 12*blob.Size {
			t.Fatalf("%d bytes in %s, and one disk takes %s: %v", checker.ReadBytes(), time.Since(began), oneDisk, faults)
		}
	})
}

func TestAHungDiskCostsACheckOneTimeoutAndNotOneForEachTract(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 3)
		var blobs []Blob
		for range 20 {
			blobs = append(blobs, write(t, client, make([]byte, 5000)))
		}
		cluster.Disks[1].Slow(time.Hour)
		checker, began := client.NewChecker(CheckOptions{}), time.Now()
		for _, blob := range blobs {
			if faults := checkWith(t, checker, blob); len(faults) != 1 || faults[0].Unreadable || !errors.Is(faults[0].Err, ErrUnavailable) {
				t.Fatalf("%+v", faults)
			}
		}
		if time.Since(began) != client.options.Patience {
			t.Fatalf("took %s", time.Since(began))
		}
		cluster.Disks[1].Slow(0)
		time.Sleep(restFactor * client.options.Patience)
		if faults := checkWith(t, checker, blobs[0]); len(faults) > 0 {
			t.Fatalf("once it answers: %+v", faults)
		}
	})
}

// failReadsUntilRewritten is a bad sector.
func failReadsUntilRewritten(disk *wiretest.Disk) {
	var rewritten atomic.Bool
	disk.Before(func(op wiretest.Op) error {
		if op == wiretest.Write {
			rewritten.Store(true)
		}
		if op == wiretest.Read && !rewritten.Load() {
			return base.ErrUnreadable
		}
		return nil
	})
}

func TestWhatADeviceCannotReadIsRewrittenButNotCalledLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 2)
		blob := write(t, client, seeded.Bytes(1, 5000))
		repair := func() []Fault { return checkWith(t, client.NewChecker(CheckOptions{Repair: true}), blob) }
		failReadsUntilRewritten(cluster.Disks[0])
		if faults := repair(); len(faults) != 1 || !faults[0].Repaired || len(repair()) > 0 {
			t.Fatalf("with one good copy: %+v", faults)
		}
		failReadsUntilRewritten(cluster.Disks[0])
		cluster.Disks[1].Corrupt(0)
		if faults := repair(); len(faults) != 2 || !faults[0].Unreadable || !faults[0].Uncertain || faults[0].Repaired {
			t.Fatalf("with none that can be read: %+v", faults)
		}
		cluster.Disks[0].Fail(nil)
		cluster.Disks[0].Corrupt(0)
		if faults := repair(); len(faults) != 2 || !faults[0].Unreadable || faults[0].Uncertain {
			t.Fatalf("with none that is intact: %+v", faults)
		}
	})
}

func TestAQuickCheckReadsNoDataUnlessItRepairs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCell(t, 2, 2)
		data := seeded.Bytes(1, 3*chunk)
		for _, blob := range []Blob{c.write(data), write(t, c.client, data)} {
			if err := c.Disks[1].DeleteTracts(t.Context(), c.Disks[1].IDs()); err != nil {
				t.Fatal(err)
			}
			c.Disks[0].BytesRead.Store(0)
			faults := checkWith(t, c.client.NewChecker(CheckOptions{Quick: true}), blob)
			if len(faults) != 1 || !errors.Is(faults[0].Err, base.ErrNoTract) || faults[0].Unreadable || c.Disks[0].BytesRead.Load() > 0 {
				t.Fatalf("read %d bytes: %+v", c.Disks[0].BytesRead.Load(), faults)
			}
			faults = checkWith(t, c.client.NewChecker(CheckOptions{Quick: true, Repair: true}), blob)
			if len(faults) != 1 || !faults[0].Repaired || len(c.check(blob, false)) > 0 {
				t.Fatalf("%+v", faults)
			}
		}
	})
}

func TestACheckOfOneDiskReadsOthersOnlyToJudgeAFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 2)
		blob := write(t, client, seeded.Bytes(1, 5000))
		check := func() []Fault { return checkWith(t, client.NewChecker(CheckOptions{Disk: 2}), blob) }
		cluster.Disks[0].Corrupt(0)
		if faults := check(); len(faults) > 0 || cluster.Disks[0].BytesRead.Load() > 0 || cluster.Disks[1].BytesRead.Load() != blob.Size {
			t.Fatalf("%+v", faults)
		}
		cluster.Disks[1].Corrupt(0)
		if faults := check(); len(faults) != 2 || !faults[1].Unreadable {
			t.Fatalf("%+v", faults)
		}
	})
}
