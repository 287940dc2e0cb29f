package tests

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/object/warm"
)

// A site is a metaserver and 14 disks of one host, in two processes, so that four can go alone.
type site struct {
	name            string
	meta, ten, four *member
}

func (s *site) members() []*member { return []*member{s.meta, s.ten, s.four} }

type sites struct {
	*cluster
	all []*site
}

func startSites(t testing.TB) sites {
	c := sites{cluster: startCluster(t, plan{
		metaservers: 3, gateways: 1,
		metaFlags: []string{"--replace-after", "3s"}, gatewayFlags: []string{"--grace", "1s", "--cache", "0"},
	})}
	for i, name := range []string{"east", "west", "north"} {
		s := &site{name: name, meta: c.metaservers[i]}
		c.all = append(c.all, s)
		c.equip(s)
	}
	c.settle(42)
	return c
}

// equip gives a site blank disks.
func (c sites) equip(s *site) {
	add := func(count int) *member {
		flags, dir := []string{"--site", s.name, "--rack", "one", "--host", s.name}, c.t.TempDir()
		for i := range count - 1 {
			flags = append(flags, "--disk", filepath.Join(dir, fmt.Sprint(i)))
		}
		return c.addTractserver(flags...)
	}
	s.ten, s.four = add(10), add(4)
}

func (c sites) awaitSite(s *site, state string) admin.Status {
	c.t.Helper()
	return c.await(s.name+" is "+state, func(status admin.Status) bool {
		return slices.ContainsFunc(status.Sites, func(site admin.Site) bool { return site.Name == s.name && site.State == state })
	})
}

// giveUp may have to wait: a new leader first gives every disk time to be heard.
func (c sites) giveUp(s *site) {
	eventually(c.t, s.name+" is given up", func() bool {
		_, _, exit := c.command("site", "lost", s.name)
		return exit == 0
	})
}

func restartAll(members []*member) {
	for _, m := range members {
		m.restart()
	}
}

func putPhotos(c client) collection {
	objects := putCollection(c, "photo", 60, 2<<10, 100_000, 1<<20)
	maps.Copy(objects, putCollection(c, "film", 2, 11<<20))
	return objects
}

func TestThreeSitesSurviveTheLossOfOne(t *testing.T) {
	c, random := startSites(t), seeded.Rand(t)
	objects := putPhotos(c.withBucket())
	if done := c.warmRun(); done.Paired != 2 {
		t.Fatalf("%+v", done)
	}
	status := c.awaitWarm(2.2)
	t.Logf("warm data takes %.3f×", status.Warm.ReplicationFactor)
	if status.Survives != "site" || status.WarmCode != "10+4" {
		t.Fatalf("%+v", status)
	}

	random.Shuffle(3, func(i, j int) { c.all[i], c.all[j] = c.all[j], c.all[i] })
	gone, others := c.all[0], []*member{c.all[1].four, c.all[2].four}
	killAll(gone.members())
	c.awaitSite(gone, "cut_off")
	load, began := newLoad(t, 2), time.Now()
	finish := load.start(c.client())
	eventually(t, "a disk would have been replaced", func() bool { return time.Since(began) > 5*time.Second })
	load.advance(20)
	must(t, errors.Join(finish()...))
	objects.expect(c.client())
	if now := c.status(); now.Health != admin.HealthDegraded || now.RowsUnwritable > 0 ||
		!slices.EqualFunc(now.Disks, status.Disks, func(a, b admin.Disk) bool { return a.Rows == b.Rows }) {
		t.Fatalf("with %s cut off: %+v", gone.name, now)
	}

	killAll(others)
	objects.expect(c.client())
	restartAll(others)
	c.await("they are back", func(status admin.Status) bool { return countDisks(status, "up") == 28 })

	// The site never returns, and new machines take its name.
	gone.meta.restart()
	c.equip(gone)
	c.await("the new disks are up", func(status admin.Status) bool { return countDisks(status, "up") == 42 })
	c.giveUp(gone)
	objects.expect(c.client())
	c.settle(42)
	c.awaitSite(gone, "up")
	c.expectClean()

	// With another gone, every byte of that one's comes by way of the rebuilt site.
	killAll(c.all[1].members())
	c.awaitSite(c.all[1], "cut_off")
	objects.expect(c.client())
	load.verifyAll(c.client())

	c.giveUp(c.all[1])
	c.await("two sites keep two copies", func(status admin.Status) bool {
		return status.RowsDegraded == 0 && status.Survives == "site" && status.Warm.ReplicationFactor < 2.9 && status.MirroredBytes >= objects.bytes()
	})
	c.expectClean()
}

func TestKillsWhilePairingAndCompactingLeaveEveryVolumeSafeFromTheLossOfASite(t *testing.T) {
	c, random := startSites(t), seeded.Rand(t)
	objects := putPhotos(c.withBucket())
	// killAt cuts a run off once it has moved so many bytes, and then does without a site.
	killAt := func(bytes int64, gone *site) {
		t.Helper()
		done, err := c.adminClient().RunWarm(t.Context(), warm.Options{BytesPerSecond: 24 << 20}, func(progress admin.WarmProgress) {
			if progress.DoneBytes >= bytes {
				c.kill()
			}
		})
		c.kill()
		if err == nil || done.DoneBytes < bytes {
			t.Fatalf("the run was not cut off at byte %d: %+v, %v", bytes, done, err)
		}
		killAll([]*member{gone.ten, gone.four})
		c.server = c.startGateway()
		objects.expect(c.client())
		restartAll([]*member{gone.ten, gone.four})
		c.settle(42)
	}
	first := random.IntN(3)
	killAt(objects.bytes()+random.Int64N(4<<20), c.all[first])
	c.warmRun()
	c.awaitWarm(2.2)

	// A third dies: enough for a run to rewrite the pair, and too little for the background to.
	objects.delete(c.client(), "film0", "photo2", "photo5", "photo8")
	killAt(objects.bytes()/2+random.Int64N(4<<20), c.all[(first+1)%3])
	c.warmRun()
	objects.expect(c.client())
	c.expectClean()
	if out, _, _ := c.command("status"); !strings.Contains(out, "paired across 3 sites") {
		t.Fatal(out)
	}
}
