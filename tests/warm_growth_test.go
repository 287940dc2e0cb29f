package tests

import (
	"bytes"
	"maps"
	"os"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
)

func TestWarmDataFollowsGrowthAndDrainsAndIsNeverPlainText(t *testing.T) {
	t.Parallel()
	const sentence = "It was the best of times, it was the worst of times. "
	dir := t.TempDir()
	holdsPlainText := func(from, to int) bool {
		for n := from; n < to; n++ {
			image, err := os.ReadFile(diskFile(dir, n))
			must(t, err)
			if bytes.Contains(image, []byte(sentence)) {
				return true
			}
		}
		return false
	}
	s := serve(t, dir, "--disks", "6", "--grace", "1s")
	objects := putCollection(s.withBucket(), "", 10, 3000, 200_000)
	// Nine tenths of the volume, so that every data shard would show it.
	objects["text"] = bytes.Repeat([]byte(sentence), 10<<20/len(sentence))
	must(t, s.client().put(t.Context(), "text", objects["text"]))
	if !holdsPlainText(0, 6) {
		t.Fatal("the search misses the hot copies")
	}
	s.warmRun()
	s.awaitWarm(1.55)
	s.awaitOnlyCell("4+2")

	// With disks to spare, a drain moves shards as they are.
	s.stop()
	s = serve(t, dir, "--disks", "15", "--grace", "1s", "--warm-after", "1s")
	s.settle(15)
	s.drainFullest()
	s.settle(14)
	s.awaitOnlyCell("4+2")
	objects.expect(s.client())
	s.expectClean()

	s.says(0, "new volumes are 10+4; `flatstore warm run --recode`", "status")
	s.says(0, "Nothing to move", "warm", "run")
	s.warmRun("--recode")
	s.awaitWarm(1.45)
	s.awaitOnlyCell("10+4")
	// The new disks have most of the shards, and never had a hot copy that could linger in free space.
	if holdsPlainText(6, 15) {
		t.Fatal("a shard has plain text")
	}

	// With none to spare, it takes a narrower code.
	maps.Copy(objects, putCollection(s.client(), "new", 2, 100_000))
	s.drainFullest()
	s.awaitOnlyCell("9+4")
	s.settle(13)
	s.awaitWarm(1.5)
	objects.expect(s.client())
	s.expectClean()
}

// drainFullest drains the disk that holds the most, and waits until it is empty.
func (s *server) drainFullest() {
	s.t.Helper()
	var fullest admin.Disk
	for _, disk := range s.status().Disks {
		if disk.UsedBytes > fullest.UsedBytes {
			fullest = disk
		}
	}
	s.order("disk", "drain", fullest.ID)
	s.await("it is drained", func(status admin.Status) bool {
		disk := diskIn(status, fullest.ID)
		return disk.State == "drained" && disk.UsedBytes == 0
	})
}

func TestADrainThatWouldLeaveWarmDataNoCodeIsRefused(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir(), "--disks", "4")
	putCollection(s.withBucket(), "", 1, 50_000)
	s.warmRun()
	s.says(1, "add a disk first", "disk", "drain", s.status().Disks[0].ID)
}
