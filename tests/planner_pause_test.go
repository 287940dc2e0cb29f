package tests

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/clock"
)

// pauseRepeatedly stops a process for a while, again and again, until end is called.
func pauseRepeatedly(p *process, running, paused time.Duration) (end func() (pauses int)) {
	var (
		pausing sync.WaitGroup
		pauses  int
	)
	ctx, cancel := context.WithCancel(p.t.Context())
	wait := func(span time.Duration) bool { return clock.Sleep(ctx, span) == nil }
	pausing.Go(func() {
		for wait(running) {
			p.signal(syscall.SIGSTOP)
			pauses++
			wait(paused)
			p.signal(syscall.SIGCONT)
		}
	})
	return func() int {
		cancel()
		pausing.Wait()
		return pauses
	}
}

// copiedOverShare is what a disk has copied, over what it holds.
func copiedOverShare(disk admin.Disk) float64 {
	return float64(disk.CopiedBytes) / float64(disk.UsedBytes-disk.BackupBytes)
}

func TestAJoiningDiskKeepsWhatItHasCopiedThroughAPause(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1, tractFlags: []string{"--rack", "one"}})
	putMany(c.withBucket(), 400, 16<<10)
	joiner := c.addTractserver("--disk-bandwidth", "1MiB")
	id := joiner.diskID()
	c.await("it is copying", func(status admin.Status) bool { return diskIn(status, id).CopiedBytes > 0 })

	joiner.signal(syscall.SIGSTOP)
	c.await("it is away", func(status admin.Status) bool { return diskIn(status, id).State == "away" })
	// Some of these are for its rows, and would never end if they waited for it.
	for i := range 20 {
		must(t, c.client().put(t.Context(), fmt.Sprint("meanwhile/", i), make([]byte, 16<<10)))
	}
	if status := c.status(); status.RowsMoving == 0 || status.RowsUnwritable > 0 {
		t.Fatalf("%d rows are moving, and %d are unwritable", status.RowsMoving, status.RowsUnwritable)
	}

	joiner.signal(syscall.SIGCONT)
	if ratio := copiedOverShare(diskIn(c.settle(4), id)); ratio > 1 {
		t.Errorf("it copied %.3f times its share", ratio)
	}
	c.expectClean()
}

func TestWritesRecoverFromADiskThatIsAlwaysLate(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	load, late := newLoad(t, 2), c.tractservers[0]
	id, finish := late.diskID(), load.start(c.withBucket())
	end := pauseRepeatedly(late.process, 100*time.Millisecond, 1500*time.Millisecond)
	began := time.Now()
	c.await("it is set aside", func(status admin.Status) bool {
		return diskIn(status, id).State == "away" && strings.Contains(strings.Join(status.Notes, ""), "is always late")
	})
	before, aside := load.acknowledged.Load(), time.Now()
	load.advance(100)
	t.Logf("%.0f writes a second until it was set aside, after %v, and %.0f since",
		float64(before)/aside.Sub(began).Seconds(), aside.Sub(began), 100/time.Since(aside).Seconds())
	for _, err := range finish() {
		t.Error(err)
	}
	if status := c.status(); status.Health != admin.HealthDegraded || status.RowsUnwritable > 0 || diskIn(status, id).State != "away" {
		t.Errorf("while it is still late: %+v", status)
	}

	end()
	c.settle(3)
	load.verifyAll(c.client())
	c.expectClean()
}

// BenchmarkPausedJoin adds a fourth disk, which is paused for 3 s in every 20. Its bandwidth
// is such that its share of FLATSTORE_TEST_OBJECTS objects would take it a minute.
func BenchmarkPausedJoin(b *testing.B) {
	const objectBytes = 4 << 10
	count, err := strconv.Atoi(cmp.Or(os.Getenv("FLATSTORE_TEST_OBJECTS"), "480000"))
	must(b, err)
	for b.Loop() {
		c := startCluster(b, plan{metaservers: 1, tractservers: 3, gateways: 1, tractFlags: []string{"--rack", "one"}})
		putMany(c.withBucket(), count, objectBytes)
		began := time.Now()
		joiner := c.addTractserver("--disk-bandwidth", fmt.Sprint(count*objectBytes*3/4/60))
		id, end := joiner.diskID(), pauseRepeatedly(joiner.process, 17*time.Second, 3*time.Second)
		for status := c.status(); status.RowsMoving > 0 || diskIn(status, id).Rows == 0; status = c.status() {
			if time.Since(began) > 15*time.Minute {
				b.Fatalf("%d rows are still moving: %+v", status.RowsMoving, diskIn(status, id))
			}
			time.Sleep(time.Second)
		}
		b.ReportMetric(time.Since(began).Seconds(), "s")
		b.ReportMetric(float64(end()), "pauses")
		ratio := copiedOverShare(diskIn(c.settle(4), id))
		b.ReportMetric(ratio, "copied/share")
		if ratio > 1.1 {
			b.Errorf("it copied %.3f times its share", ratio)
		}
	}
	b.ReportMetric(0, "ns/op")
}
