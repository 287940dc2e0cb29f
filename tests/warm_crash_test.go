package tests

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/object/warm"
)

func TestKillsWhilePackingAndCompactingLoseAndLeakNothing(t *testing.T) {
	t.Parallel()
	dir, load, random := t.TempDir(), newLoad(t, 2), seeded.Rand(t)
	// A stripe of 2+2 is 4 MiB, so a kill after that leaves shards with no name.
	flags := []string{"--disks", "4", "--grace", "1s"}
	s := serve(t, dir, flags...)
	ballast := putCollection(s.withBucket(), "", 12, 4<<20)

	killAmidRun := func() {
		t.Helper()
		finish, at := load.start(s.client()), 6<<20+random.Int64N(4<<20)
		done, err := s.adminClient().RunWarm(t.Context(), warm.Options{BytesPerSecond: 8 << 20}, func(progress admin.WarmProgress) {
			if progress.DoneBytes >= at {
				s.kill()
			}
		})
		s.kill()
		if err == nil || done.DoneBytes < at {
			t.Errorf("the run was not cut off at byte %d: %+v, %v", at, done, err)
		}
		for _, err := range finish() {
			if errorCode(err) != "" || errors.Is(err, errWrongAnswer) {
				t.Fatal(err)
			}
		}
		s = serve(t, dir, flags...)
		load.verifyAll(s.client())
		ballast.expect(s.client())
	}
	killAmidRun()
	// Without the load's objects the ballast has a volume to itself, of which a third then
	// dies: enough for a run to rewrite it, and too little for the background to.
	load.deleteAll(s.client())
	s.warmRun()
	ballast.delete(s.client(), "0", "1", "2", "3")
	killAmidRun()
	if done := s.warmRun(); done.Compacted == 0 {
		t.Fatalf("the compaction was not taken up again: %+v", done)
	}
	load.verifyAll(s.client())
	s.expectClean()

	// What the kills cut off must be swept, and nothing else.
	load.deleteAll(s.client())
	ballast.delete(s.client(), "4", "5", "6", "7", "8", "9", "10")
	s.warmRun()
	s.stop()
	s = serve(t, dir, append(flags, "--orphan-age", "1s")...)
	s.awaitWarm(2.01)
	ballast.expect(s.client())
	load.verifyAll(s.client())
}

func TestTwoPackersRaceEachOtherAndClients(t *testing.T) {
	c := startCluster(t, plan{metaservers: 1, tractservers: 6, gateways: 2, gatewayFlags: []string{"--grace", "1s"}})
	load := fill(c.server, 40)
	finish := load.start(c.gateways[0].client(), c.gateways[1].client())

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var packers errgroup.Group
	var compacted atomic.Int64
	enough := func() bool { return load.failed.Load() || (load.acknowledged.Load() > 600 && compacted.Load() > 20) }
	for _, gateway := range c.gateways {
		packers.Go(func() error {
			for !enough() {
				done, err := gateway.adminClient().RunWarm(ctx, warm.Options{}, func(admin.WarmProgress) {})
				if err != nil {
					return fmt.Errorf("warm run: %w", err)
				}
				compacted.Add(done.Compacted)
			}
			return nil
		})
	}
	must(t, errors.Join(packers.Wait(), errors.Join(finish()...)))
	c.warmRun()
	c.await("the hot copies are freed", func(status admin.Status) bool { return status.Hot == admin.Tier{} })
	load.verifyAll(c.gateways[1].client())
	c.expectClean()

	// The sweeper is a day off, so the loser of each race must have cleaned up.
	load.deleteAll(c.client())
	c.warmRun()
	c.await("nothing is left", func(status admin.Status) bool { return status.Objects == 0 && status.Warm == admin.Tier{} })
	load.verifyAll(c.client())
}
