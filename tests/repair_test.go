package tests

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
)

const (
	bytesPerDisk       = 512 << 20
	repairObjectBytes  = 256 << 10
	diskBytesPerSecond = 4 << 20
)

// BenchmarkRepair loses one of n equally slow disks, and times the repair. Every
// byte is read once and written once, so with all the others at their full rate
// it would take 2 × bytes / ((n-1) × rate). The share is that over the time taken.
func BenchmarkRepair(b *testing.B) {
	for _, disks := range []int{6, 12, 24} {
		b.Run(fmt.Sprint("disks=", disks), func(b *testing.B) {
			var seconds, share float64
			for b.Loop() {
				took, lostBytes := timeRepair(b, disks)
				seconds, share = took.Seconds(), 2*float64(lostBytes)/float64((disks-1)*diskBytesPerSecond)/took.Seconds()
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(seconds, "s")
			b.ReportMetric(100*share, "%-of-bandwidth")
		})
	}
}

func timeRepair(b *testing.B, disks int) (took time.Duration, lostBytes int64) {
	c := startCluster(b, plan{metaservers: 1, tractservers: disks, gateways: 1, tractFlags: []string{"--rack", "one"}})
	putMany(c.withBucket(), disks*bytesPerDisk/repairObjectBytes/3, repairObjectBytes)
	for _, m := range c.tractservers {
		m.stop()
		m.args = append(m.args, "--disk-bandwidth", fmt.Sprint(diskBytesPerSecond))
		m.restart()
		m.diskID()
	}
	c.settle(disks)
	victim := c.tractservers[0]
	id := victim.diskID()
	held := diskIn(c.status(), id)
	lostBytes = held.UsedBytes - held.BackupBytes
	victim.kill()

	began := time.Now()
	c.order("disk", "lost", id)
	status := c.settle(disks - 1)
	took = time.Since(began)
	if copiedBytes(status) < lostBytes {
		b.Fatalf("%d bytes of %d were copied", copiedBytes(status), lostBytes)
	}
	return took, lostBytes
}

func TestStatusShowsARepairsProgress(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	putMany(c.withBucket(), 64, repairObjectBytes)
	id := c.tractservers[0].diskID()
	c.tractservers[0].kill()
	c.order("disk", "lost", id)
	c.addTractserver("--disk-bandwidth", "1MiB")
	c.await("there is an estimate", func(status admin.Status) bool {
		left := status.Repair
		return left.SecondsLeft != nil && left.BytesLeft < 16<<20 && status.Health == admin.HealthDegraded
	})
	if stdout, _, _ := c.command("status"); !strings.Contains(stdout, "iB left, at ") {
		t.Fatal(stdout)
	}
}
