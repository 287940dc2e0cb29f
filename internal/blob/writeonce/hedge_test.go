package writeonce

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
)

func TestADiskThatCannotBeCalledBackHoldsNoReadUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 3)
		data := seeded.Bytes(1, 300_000)
		blob := write(t, client, data)
		// Like a read of a device, this ignores its context. It then scribbles on its buffer.
		stuck := make(chan struct{})
		cluster.Disks[0].Corrupt(0)
		cluster.Disks[0].Before(func(wiretest.Op) error {
			<-stuck
			return nil
		})
		began := time.Now()
		for range 100 {
			expectContent(t, client, blob, data)
		}
		if took := time.Since(began); took > 10*time.Millisecond || client.hedging.Spent() == 0 {
			t.Fatalf("took %v, with %d bytes held by the disk", took, client.hedging.Spent())
		}
		close(stuck)
		synctest.Wait()
		if client.hedging.Spent() != 0 {
			t.Fatalf("%d bytes leaked", client.hedging.Spent())
		}
		expectContent(t, client, blob, data)
	})
}

func TestASlowDiskIsAvoidedAndThenTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, data := newCell(t, 4, 2), seeded.Bytes(1, 4*chunk)
		blob := c.write(data)
		for _, disk := range c.Disks {
			disk.Slow(time.Millisecond)
		}
		// slowReads makes 1,000 reads of the first shard in 10 s, and counts those that take over twice the usual.
		slowReads := func() (slow, decoded int) {
			for range 1000 {
				began := time.Now()
				if fetched := c.fetch(blob, data, 0, 2000); fetched[1]+fetched[2] > 0 {
					decoded++
				}
				if time.Since(began) > 2*time.Millisecond {
					slow++
				}
				time.Sleep(time.Until(began.Add(10 * time.Millisecond)))
			}
			return slow, decoded
		}
		if slow, decoded := slowReads(); slow > 0 || decoded > 5 {
			t.Fatalf("with all well, %d were slow and %d decoded", slow, decoded)
		}
		c.Disks[0].Slow(10 * time.Millisecond)
		if slow, _ := slowReads(); slow > 20 {
			t.Fatalf("%d reads waited for the slow disk", slow)
		}
		c.Disks[0].Slow(time.Millisecond)
		slowReads()
		if _, decoded := slowReads(); decoded > 0 {
			t.Fatalf("%d reads still go round a disk that has recovered", decoded)
		}
	})
}

func TestALargeReadIsSplitAndPiecedTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 3)
		cluster.SetSites("a", "b", "c")
		data := seeded.Bytes(1, fetchBytes-12345)
		blob := write(t, client, data)
		expectContent(t, client, blob, data)
		total := int64(0)
		for i, disk := range cluster.Disks {
			total += disk.BytesRead.Load()
			if disk.BytesRead.Load() == 0 {
				t.Errorf("disk %d had no share", i)
			}
		}
		if total != blob.Size {
			t.Fatalf("fetched %d bytes of %d", total, blob.Size)
		}
	})
}
