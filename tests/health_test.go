package tests

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

func (s *server) expectExitCode(want int) {
	s.t.Helper()
	if stdout, stderr, exit := s.command("status", "--exit-code"); exit != want {
		s.t.Errorf("exit %d, want %d: %s%s", exit, want, stdout, stderr)
	}
}

func TestTheExitStatusFollowsHealthIfAsked(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	c.expectExitCode(0)

	c.tractservers[0].kill()
	c.await("it says what is wrong, and what to do", func(status admin.Status) bool {
		return status.Health == admin.HealthDegraded && mentions(status.Notes, "bring a disk back, or add one")
	})
	c.expectExitCode(1)

	c.metaservers[0].kill()
	c.expectExitCode(2)
	c.expectOutput("More than half of the metaservers must run", "status")
	c.gateways[0].kill()
	c.expectExitCode(2)
}

func TestHealthWarnsBeforeTheDiskIsFullAndFallsWhenItIs(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	s := serve(t, t.TempDir(), "--disk-size", "128MiB", "--grace", "1s")
	c, objects, warned := s.withBucket(), collection{}, false
	for i := 0; ; i++ {
		key, data := fmt.Sprint(i), seeded.Bytes(uint64(i), 1<<20)
		if err := c.put(t.Context(), key, data); err != nil {
			break
		}
		objects[key] = data
		status := s.status()
		warned = warned || status.Health == admin.HealthOK && mentions(status.Notes, "more than 90% full")
	}
	if status := s.status(); !warned || status.Health != admin.HealthDegraded || !mentions(status.Notes, "the disks are full") {
		t.Fatalf("warned: %v; %s: %q", warned, status.Health, status.Notes)
	}
	objects.delete(c, slices.Collect(maps.Keys(objects))...)
	s.await("there is room again", func(status admin.Status) bool {
		return status.Health == admin.HealthOK && !mentions(status.Notes, "% full")
	})
}

func TestHealthFallsWhenTheDirectoryForSlowUploadsIsGone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir)
	s.settle(1)
	must(t, os.Remove(filepath.Join(dir, "tmp")))
	if status := s.status(); status.Health != admin.HealthDegraded || !mentions(status.Notes, "slow uploads") {
		t.Fatalf("%s: %q", status.Health, status.Notes)
	}
}
