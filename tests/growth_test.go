package tests

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// putMany stores objects of one size.
func putMany(c client, count, size int) {
	c.t.Helper()
	var puts errgroup.Group
	puts.SetLimit(8)
	data := seeded.Bytes(1, size)
	for i := range count {
		puts.Go(func() error { return c.put(c.t.Context(), fmt.Sprint("many/", i), data) })
	}
	must(c.t, puts.Wait())
}

func TestANewDiskTakesItsShareAndLittleElseMoves(t *testing.T) {
	const n = 5
	c := startCluster(t, plan{metaservers: 1, tractservers: n, gateways: 1, tractFlags: []string{"--rack", "one"}})
	// With so many, chance alone passes the bound less than once in a billion runs.
	putMany(c.withBucket(), 1500, 4096)
	physical := c.status().Hot.PhysicalBytes

	c.addTractserver()
	c.settle(n + 1)
	status := c.await("the old copies are dropped", func(status admin.Status) bool { return status.Hot.PhysicalBytes == physical })
	if moved := float64(copiedBytes(status)) / float64(physical); moved == 0 || moved > 1.2/(n+1) {
		t.Errorf("%.3f of the data moved", moved)
	}
	for _, disk := range status.Disks {
		if share := float64(disk.Rows) / float64(status.Rows*3) * (n + 1); math.Abs(share-1) > 0.05 {
			t.Errorf("disk %s has %.3f of its share", disk.ID, share)
		}
	}
	c.expectClean()
}

func TestTheFirstTableWaitsForEnoughDisks(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 2, gateways: 1})
	c.await("it says what it waits for", func(status admin.Status) bool {
		return status.Health == admin.HealthUnavailable && strings.Contains(strings.Join(status.Notes, ""), "3 copies need 3, and 2 are up")
	})
	if _, stderr, exit := run(t, flatstore("ping", "http://"+c.admin)); exit == 0 || !strings.Contains(stderr, "503") {
		t.Fatalf("ping: %s", stderr)
	}
	c.addTractserver()
	c.settle(3)
	if _, stderr, exit := run(t, flatstore("ping", "http://"+c.admin)); exit != 0 {
		t.Fatalf("ping: %s", stderr)
	}
}

func TestServeGrowsFromOneDiskToThreeCopiesAndBeyond(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir)
	load := fill(s, 100)
	rows := s.status().Rows
	for _, disks := range []int{2, 3, 32} {
		s.stop()
		s = serve(t, dir, "--disks", fmt.Sprint(disks))
		finish := load.start(s.client())
		status := s.settle(disks)
		must(t, errors.Join(finish()...))
		if status.Replicas != min(3, disks) || status.Disks[disks-1].Path != fmt.Sprintf("disks/%d.disk", disks-1) {
			t.Fatalf("%+v", status)
		}
		if warned := strings.Contains(s.stderr.String(), "with two copies"); warned != (disks == 2) {
			t.Errorf("with %d disks, warned: %v", disks, warned)
		}
	}
	if now := s.status().Rows; now < 2*rows {
		t.Fatalf("the table of %d rows has %d", rows, now)
	}
	s.order("replicas", "4")
	if _, stderr, _ := s.command("replicas", "3"); s.settle(32).Replicas != 4 || !strings.Contains(stderr, "can only be raised") {
		t.Fatalf("%+v: %s", s.status(), stderr)
	}
	load.verifyAll(s.client())
	s.expectClean()
}

func TestServeKeepsTheCopiesThatItWasToldTo(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	serve(t, dir, "--replicas", "1").stop()
	if status := serve(t, dir, "--disks", "3").settle(3); status.Replicas != 1 {
		t.Fatalf("%d copies", status.Replicas)
	}
}

func TestServeReplacesAMissingDiskOnlyWhenItIsDeclaredLost(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	load := fill(s, 60)
	if _, stderr, exit := s.command("disk", "lost", s.status().Disks[1].ID); exit == 0 || !strings.Contains(stderr, "is alive") {
		t.Fatalf("a disk that works was given up: %s", stderr)
	}
	s.stop()
	must(t, os.Remove(diskFile(dir, 1)))

	s = serve(t, dir, "--disks", "3")
	must(t, s.client().put(t.Context(), "degraded", make([]byte, 5000)))
	s.order("disk", "lost", s.status().Disks[1].ID[:6])
	createDiskFile(t, diskFile(dir, 1))
	s.await("there is a new disk", func(status admin.Status) bool { return len(status.Disks) == 4 })
	if status := s.settle(3); status.Replicas != 3 || status.Disks[1].State != "lost" {
		t.Fatalf("%+v", status)
	}
	load.verifyAll(s.client())
	s.expectClean()
}

func TestGivingUpOneOfTwoCopiesLetsWritesGoOn(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 2, gateways: 1, metaFlags: []string{"--replicas", "2"}})
	c.settle(2)
	load, lost := fill(c.server, 40), c.tractservers[0]
	id := lost.diskID()
	lost.kill()
	c.await("writes have stopped", func(status admin.Status) bool { return status.RowsUnwritable == status.Rows })

	c.order("disk", "lost", id)
	must(t, c.client().put(t.Context(), "alone", make([]byte, 5000)))
	lost.restart()
	if lost.wait() == 0 || !strings.Contains(lost.stderr.String(), "declared lost") {
		t.Fatalf("the lost disk came back: %s", lost.stderr.String())
	}
	c.addTractserver()
	if status := c.settle(2); status.Replicas != 2 {
		t.Fatalf("%+v", status)
	}
	load.verifyAll(c.client())
	c.expectClean()
}

func TestGivingUpTheOnlyCopyNamesWhatIsLostAndKeepsTheRest(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1, metaFlags: []string{"--replicas", "1"}})
	putMany(c.withBucket(), 90, 4096)
	id := c.tractservers[0].diskID()
	disk := diskIn(c.status(), id)
	held := (disk.UsedBytes - disk.BackupBytes) / 4096
	c.tractservers[0].kill()
	c.await("it is unavailable", func(status admin.Status) bool { return status.Health == admin.HealthUnavailable })

	c.order("disk", "lost", id)
	c.settle(2)
	if report := c.check(); report.Lost != held || held == 0 || report.AtRisk != 0 {
		t.Fatalf("the disk held %d: %+v", held, report.CheckTotals)
	}
	putMany(c.client(), 90, 4096)
	c.expectClean()
}
