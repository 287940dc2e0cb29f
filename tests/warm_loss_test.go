package tests

import (
	"bytes"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// putStripes stores a whole stripe of 10+4 and a short one, in objects that lie
// within a shard and across several.
func putStripes(s *server) collection {
	s.t.Helper()
	objects := putCollection(s.withBucket(), "", 45, 2<<10, 100_000, 1<<20)
	maps.Copy(objects, putCollection(s.client(), "wide", 1, 7<<20))
	s.warmRun()
	s.awaitWarm(1.45)
	return objects
}

func shuffled(t testing.TB, members []*member) []*member {
	members = slices.Clone(members)
	seeded.Rand(t).Shuffle(len(members), reflect.Swapper(members))
	return members
}

func killAll(members []*member) {
	for _, m := range members {
		m.kill()
	}
}

func TestWarmDataReadsWithFourDisksGoneAndWaitsForTheFifth(t *testing.T) {
	c := startCluster(t, fourteenHosts())
	objects, disks := putStripes(c.server), shuffled(t, c.tractservers)

	killAll(disks[:4])
	// Before the table knows, and after.
	objects.expect(c.client())
	c.await("just they are away", func(status admin.Status) bool { return countDisks(status, "away") == 4 && !blamesWarm(status) })
	objects.expect(c.client())
	if report := c.check(); report.AtRisk != int64(len(objects)) || report.Lost != 0 {
		t.Fatalf("%+v", report.CheckTotals)
	}

	// Of five shards, one at least has data.
	disks[4].kill()
	failed, lost := objects.unreadable(c.client()), []string{}
	for _, problem := range c.check().Problems {
		if problem.Verdict == admin.Lost {
			lost = append(lost, problem.Key)
		}
	}
	slices.Sort(lost)
	if len(failed) == 0 || len(failed) == len(objects) || !slices.Equal(failed, lost) {
		t.Fatalf("GET failed for %v, and check names %v", failed, lost)
	}
	c.await("status admits it", func(status admin.Status) bool { return status.Health == admin.HealthUnavailable && blamesWarm(status) })

	for _, m := range disks[:5] {
		m.restart()
	}
	c.settle(14)
	objects.expect(c.client())
	c.expectClean()

	// A new volume needs every disk, so data stays hot meanwhile.
	late := putCollection(c.client(), "late", 1, 100_000)
	disks[0].kill()
	c.await("it is away", func(status admin.Status) bool { return countDisks(status, "away") == 1 })
	c.says(1, "is away", "warm", "run")
	late.expect(c.client())
	if c.status().Hot.LogicalBytes != late.bytes() {
		t.Fatalf("%+v", c.status())
	}
}

func blamesWarm(status admin.Status) bool {
	return strings.Contains(strings.Join(status.Notes, "\n"), "too few shards")
}

func countDisks(status admin.Status, state string) (count int) {
	for _, disk := range status.Disks {
		if disk.State == state {
			count++
		}
	}
	return count
}

// unreadable returns, in order, the keys whose GET fails. None may give a wrong byte.
func (objects collection) unreadable(c client) (keys []string) {
	var readers sync.WaitGroup
	var mu sync.Mutex
	for key, data := range objects {
		// All at once, since each failure takes the gateway's whole patience.
		readers.Go(func() {
			got, err := c.get(c.t.Context(), key)
			if code := errorCode(err); !bytes.HasPrefix(data, got) || (err == nil) != (len(got) == len(data)) || code == "NoSuchKey" {
				c.t.Errorf("GET %s: a wrong answer of %d bytes; %v", key, len(got), err)
			}
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				keys = append(keys, key)
			}
		})
	}
	readers.Wait()
	slices.Sort(keys)
	return keys
}

func TestFourNewDisksRestoreWarmProtectionWithNoCommand(t *testing.T) {
	c := startCluster(t, fourteenHosts("--replace-after", "2s"))
	objects, disks := putStripes(c.server), shuffled(t, c.tractservers)
	killAll(disks[:4])
	for range 4 {
		c.addTractserver()
	}
	whole := c.status().Warm.LogicalBytes * 14 / 10
	c.await("the shards are rebuilt", func(status admin.Status) bool { return copiedBytes(status) >= whole*4/14 })
	eventually(t, "no object is at risk", func() bool { return len(c.check().Problems) == 0 })

	// Some hot rows had all their copies on those four.
	for _, m := range disks[:4] {
		c.order("disk", "lost", m.diskID())
	}
	c.settle(14)
	c.awaitWarm(1.45)
	killAll(disks[4:8])
	objects.expect(c.client())
}

func TestDamagedShardsAreReadAroundAndRepaired(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "14", "--grace", "1s")
	objects := putStripes(s)
	// Any two of these rounds together are more than the code survives.
	ruin := func(disks ...int) {
		for _, n := range disks {
			ruinTracts(t, diskFile(dir, n))
		}
	}

	ruin(0, 1, 2, 3)
	if report := s.check(); report.AtRisk != int64(len(objects)) || report.Lost != 0 {
		t.Fatalf("%+v", report.CheckTotals)
	}
	if report := s.check("--repair"); report.Repaired != int64(len(objects)) {
		t.Fatalf("%+v", report.CheckTotals)
	}
	s.expectClean()

	s.stop()
	ruin(4, 5, 6, 7)
	s = serve(t, dir, "--scrub-interval", "1s")
	eventually(t, "the scrub has repaired them", func() bool { return len(s.check().Problems) == 0 })

	s.stop()
	ruin(8, 9, 10, 11)
	objects.expect(serve(t, dir).client())
}

// ruinTracts writes noise over all of a small disk but its superblocks and journal.
func ruinTracts(t *testing.T, path string) {
	t.Helper()
	const firstTract = 4 << 20
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	defer file.Close()
	info, err := file.Stat()
	must(t, err)
	_, err = file.WriteAt(seeded.Bytes(99, int(info.Size()-firstTract)), firstTract)
	must(t, err)
	must(t, file.Sync())
}
