package tests

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

func TestExtendsNeitherOverlapNorLeaveGapsWhilePrimariesAreKilled(t *testing.T) {
	t.Parallel()
	c := blobCluster(t, 3)
	b, inspect := c.blobs(), c.inspector()
	guid := b.put(nil)
	workers := []*process{b.startWorker("extend", guid), b.startWorker("extend", guid), b.startWorker("extend", guid)}
	awaitProgress := func() {
		for _, worker := range workers {
			lines := func() int { return strings.Count(worker.stdout.String(), "\n") }
			before := lines()
			eventually(t, "a worker extends", func() bool {
				if stderr := worker.stderr.String(); stderr != "" {
					t.Fatal(stderr)
				}
				return lines() > before+10
			})
		}
	}
	// A primary that is back at once settles what it had prepared. Otherwise its successor does.
	for _, staysAway := range []bool{false, true, false} {
		awaitProgress()
		primary := inspect.primary(guid)
		primary.kill()
		if staysAway {
			awaitProgress()
		}
		primary.restart()
		awaitProgress()
		c.settle(3)
	}
	var printed string
	for _, worker := range workers {
		worker.stop()
		printed += worker.stdout.String()
	}
	blob, err := b.dial().Open(t.Context(), guid)
	must(t, err)
	size, err := blob.Size(t.Context())
	must(t, err)
	expectTiling(t, printed, size)
}

// expectTiling allows gaps only for the extends whose callers were told that the outcome is unknown.
func expectTiling(t *testing.T, printed string, size int64) {
	t.Helper()
	type extent struct{ offset, bytes int64 }
	var extents []extent
	var unknownBytes, gapBytes, end int64
	for line := range strings.Lines(printed) {
		var e extent
		_, err := fmt.Sscan(line, &e.offset, &e.bytes)
		must(t, err)
		if e.offset < 0 {
			unknownBytes += e.bytes
		} else {
			extents = append(extents, e)
		}
	}
	slices.SortFunc(extents, func(a, b extent) int { return cmp.Compare(a.offset, b.offset) })
	for _, e := range extents {
		if e.offset < end {
			t.Fatalf("%+v overlaps a range that ends at %d", e, end)
		}
		gapBytes, end = gapBytes+e.offset-end, e.offset+e.bytes
	}
	t.Logf("%d extends, and %d bytes of unknown outcome", len(extents), unknownBytes)
	if size < end || gapBytes+size-end > unknownBytes {
		t.Errorf("the ranges end at %d with gaps of %d bytes, and the size is %d", end, gapBytes, size)
	}
}

func TestReplicasConvergeAfterAWriterIsKilled(t *testing.T) {
	t.Parallel()
	c := blobCluster(t, 3)
	b, inspect := c.blobs(), c.inspector()
	guid := b.put(seeded.Bytes(1, len(overwritten())))
	primary := inspect.primary(guid)
	laggard := c.tractservers[slices.IndexFunc(c.tractservers, func(m *member) bool { return m != primary })]
	old := inspect.contents(primary)

	awaitAgreement := func() {
		eventually(t, "the replicas agree", func() bool {
			first := inspect.contents(primary)
			return !slices.ContainsFunc(c.tractservers, func(m *member) bool { return !maps.Equal(inspect.contents(m), first) })
		})
	}

	laggard.signal(syscall.SIGSTOP)
	writer := b.startWorker("overwrite", guid)
	eventually(t, "one replica has the write", func() bool { return !maps.Equal(inspect.contents(primary), old) })
	writer.kill()
	laggard.signal(syscall.SIGCONT)
	awaitAgreement()
	b.expect(guid, overwritten())

	// That disk was away, and has filled. With no disk away and no reader, it is up to the scrub.
	c.settle(3)
	last := seeded.Bytes(3, len(overwritten()))
	inspect.writeOneReplica(laggard, model.DataID(guid, tlt.Hot, 0), last)
	awaitAgreement()
	b.expect(guid, last)
}

func TestADeletedBlobDoesNotComeBackWithADisk(t *testing.T) {
	t.Parallel()
	c := blobCluster(t, 3)
	b, inspect := c.blobs(), c.inspector()
	data := seeded.Bytes(1, 100_000)
	deleted := b.put(data)
	absent := inspect.primary(deleted)
	reborn := b.put(data)

	absent.kill()
	b.run(nil, "rm", deleted.String())
	b.run(nil, "rm", reborn.String())
	blob, err := b.dial().Create(t.Context(), fds.CreateOptions{GUID: reborn})
	must(t, err)
	must(t, errorOf(blob.Extend(t.Context(), int64(len(data)))))
	expectGone := func() {
		b.expectRefusal(fds.ErrNotExist.Error(), "get", deleted.String())
		b.expect(reborn, make([]byte, len(data)))
	}
	absent.restart()
	expectGone()
	c.settle(3)
	expectGone()
	for _, m := range c.tractservers {
		eventually(t, "the old tracts are scrubbed away", func() bool { return len(inspect.contents(m)) == 0 })
	}
	expectGone()
}

func TestAOneCopyBlobWaitsForItsDiskWhileS3GoesOn(t *testing.T) {
	t.Parallel()
	c := blobCluster(t, 4)
	b, inspect := c.blobs(), c.inspector()
	data := seeded.Bytes(1, 1<<20)
	guid := b.put(data, "--replicas", "1")
	if status := c.status(); status.Hot.PhysicalBytes/int64(len(data)) != 1 || status.Warm.PhysicalBytes != 0 || status.Survives != "rack" {
		t.Fatalf("status: %+v", status)
	}
	holder := c.tractservers[slices.IndexFunc(c.tractservers, func(m *member) bool { return len(inspect.contents(m)) > 0 })]

	holder.kill()
	status := c.await("the disk is away", func(status admin.Status) bool { return countDisks(status, "away") == 1 })
	if status.Health != admin.HealthDegraded || status.RowsUnreadable > 0 || status.BlobTables[0].RowsUnreadable == 0 {
		t.Fatalf("status: %+v", status)
	}
	if _, stderr, exit := run(t, flatstore("ping", "http://"+c.admin)); exit != 0 {
		t.Fatal(stderr)
	}
	putCollection(c.withBucket(), "object", 4, 5000).expect(c.client())
	get := b.start(nil, "get", guid.String())
	holder.restart()
	if get.wait() != 0 || get.stdout.String() != string(data) {
		t.Fatal("the blob did not come back with its disk")
	}

	c.order("disk", "drain", holder.diskID())
	c.await("it is drained", func(status admin.Status) bool { return countDisks(status, "drained") == 1 })
	holder.kill()
	b.expect(guid, data)
	c.expectClean()
}
