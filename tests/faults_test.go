package tests

import (
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
)

// A trial is a cluster of three metaservers, six disks in three racks and two
// gateways, under load through the first gateway.
type trial struct {
	*cluster
	load *load
	// disks is the number that should be in use.
	disks int
}

func newTrial(t testing.TB) *trial {
	c := startCluster(t, plan{
		metaservers: 3, tractservers: 6, gateways: 2, gatewayFlags: []string{"--grace", "1s", "--orphan-age", "15s"},
	})
	c.withBucket()
	return &trial{cluster: c, disks: 6}
}

// endure lets writes go on while members are out, and then brings them back.
func (r *trial) endure(out ...*member) {
	for _, m := range out {
		m.kill()
	}
	r.load.advance(60)
	for _, m := range out {
		m.restart()
	}
}

// faults are what clients must not notice.
var faults = []struct {
	name  string
	cause func(*trial)
}{
	{"tractserver killed", func(r *trial) { r.endure(r.tractservers[0]) }},
	{"leader killed", func(r *trial) {
		leader, _ := r.leader()
		r.endure(leader)
	}},
	{"follower killed", func(r *trial) {
		_, followers := r.leader()
		followers[0].kill()
		r.await("it is missed", func(status admin.Status) bool { return status.Health == admin.HealthDegraded })
		r.endure(followers[0])
	}},
	{"other gateway killed", func(r *trial) {
		r.gateways[1].kill()
		r.load.advance(60)
		r.gateways[1] = r.startGateway()
	}},
	{"tractserver frozen", func(r *trial) {
		r.tractservers[1].signal(syscall.SIGSTOP)
		r.await("it is away", func(status admin.Status) bool { return status.RowsDegraded > 0 })
		r.load.advance(60)
		r.tractservers[1].signal(syscall.SIGCONT)
	}},
	{"leader frozen", func(r *trial) {
		leader, _ := r.leader()
		leader.signal(syscall.SIGSTOP)
		r.load.advance(60)
		leader.signal(syscall.SIGCONT)
	}},
	{"rack lost with the leader", func(r *trial) {
		leader, _ := r.leader()
		r.endure(leader, r.tractservers[2], r.tractservers[5])
	}},
	{"rolling restart", func(r *trial) {
		for _, m := range slices.Concat(r.metaservers, r.tractservers) {
			m.stop()
			r.load.advance(10)
			m.restart()
			eventually(r.t, "it answers", func() bool {
				_, _, exit := run(r.t, flatstore("ping", m.address))
				return exit == 0
			})
			r.settle(r.disks)
		}
	}},
	{"join", func(r *trial) {
		r.addTractserver()
		r.disks++
	}},
	{"drain", func(r *trial) {
		id := r.tractservers[0].diskID()
		r.order("disk", "drain", id)
		r.await("it is drained", func(status admin.Status) bool { return diskIn(status, id).State == "drained" })
		r.tractservers[0].kill()
		r.disks--
	}},
}

func diskIn(status admin.Status, id string) admin.Disk {
	for _, disk := range status.Disks {
		if disk.ID == id {
			return disk
		}
	}
	return admin.Disk{}
}

// try runs one fault under load, and returns the time that the slowest write took.
func (r *trial) try(t testing.TB, cause func(*trial)) time.Duration {
	r.load = newLoad(t, 4)
	finish := r.load.start(r.client())
	r.load.advance(100)
	cause(r)
	r.settle(r.disks)
	r.load.advance(20)
	must(t, errors.Join(finish()...))

	r.load.verifyAll(r.gateways[1].client())
	r.expectClean()
	r.load.deleteAll(r.client())
	r.await("all space is back", func(status admin.Status) bool { return status.Hot.PhysicalBytes == 0 })
	return time.Duration(r.load.longest.Load())
}

func TestClientsDoNotNoticeFaults(t *testing.T) {
	r := newTrial(t)
	for _, fault := range faults {
		t.Log(fault.name)
		t.Logf("the slowest write took %v", r.try(t, fault.cause))
	}
}

func BenchmarkWritePause(b *testing.B) {
	longest := map[string]time.Duration{}
	for b.Loop() {
		r := newTrial(b)
		for _, fault := range faults {
			longest[fault.name] = max(longest[fault.name], r.try(b, fault.cause))
		}
	}
	for name, pause := range longest {
		b.ReportMetric(pause.Seconds(), "s/"+strings.ReplaceAll(name, " ", "-"))
	}
}

// fill runs a load for so many writes, and stops it.
func fill(s *server, writes int64) *load {
	s.t.Helper()
	load := newLoad(s.t, 4)
	finish := load.start(s.withBucket())
	load.advance(writes)
	must(s.t, errors.Join(finish()...))
	return load
}

func copiedBytes(status admin.Status) (bytes int64) {
	for _, disk := range status.Disks {
		bytes += disk.CopiedBytes
	}
	return bytes
}

func TestEverythingReadsWithAnyTwoDisksGone(t *testing.T) {
	c := startCluster(t, plan{metaservers: 1, tractservers: 4, gateways: 1})
	load := fill(c.server, 120)
	for i, first := range c.tractservers {
		for _, second := range c.tractservers[:i] {
			first.kill()
			second.kill()
			load.verifyAll(c.client())
			first.restart()
			second.restart()
			c.settle(4)
		}
	}
}

func TestKillingEverythingMovesNoData(t *testing.T) {
	c := startCluster(t, plan{
		metaservers: 3, tractservers: 6, gateways: 1, metaFlags: []string{"--replace-after", "2s"},
	})
	load := fill(c.server, 200)
	before, all := c.status(), slices.Concat(c.metaservers, c.tractservers)
	for _, m := range all {
		m.signal(syscall.SIGKILL)
	}
	c.kill()
	for _, m := range all {
		m.kill()
		m.restart()
	}
	c.server = c.startGateway()
	after := c.settle(6)
	for _, disk := range before.Disks {
		if now := diskIn(after, disk.ID); now.Rows != disk.Rows || after.Hot != before.Hot || now.CopiedBytes != 0 {
			t.Errorf("%+v became %+v", disk, now)
		}
	}
	load.verifyAll(c.client())
	c.expectClean()
}

func TestARestartCopiesOnlyWhatItMissed(t *testing.T) {
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	fill(c.server, 100)
	c.tractservers[0].kill()
	must(t, c.client().put(t.Context(), "missed", make([]byte, 12_345)))
	c.tractservers[0].restart()
	if copied := copiedBytes(c.settle(3)); copied != 12_345 {
		t.Fatalf("%d bytes were copied", copied)
	}
	c.expectClean()
}

func TestADiskThatStaysAwayIsReplacedAndLaterTakesItsShareBack(t *testing.T) {
	c := startCluster(t, plan{
		metaservers: 1, tractservers: 6, gateways: 1, metaFlags: []string{"--replace-after", "1s"},
	})
	load := fill(c.server, 200)
	physical := c.status().Hot.PhysicalBytes
	rack := []*member{c.tractservers[0], c.tractservers[3]}
	for _, m := range rack {
		m.kill()
	}
	c.settle(4)
	c.expectClean()

	for _, m := range rack {
		m.restart()
	}
	if status := c.settle(6); status.Survives != "rack" {
		t.Fatalf("it survives a %s", status.Survives)
	}
	c.await("the extra copies are dropped", func(status admin.Status) bool { return status.Hot.PhysicalBytes == physical })
	load.verifyAll(c.client())
	c.expectClean()
}
