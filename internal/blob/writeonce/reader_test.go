package writeonce

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

func TestRangesReadOnlyTheChunksThatTheyTouch(t *testing.T) {
	client, cluster := newClient(t, 1)
	random, data := seeded.Rand(t), seeded.Bytes(1, TractBytes+300_000)
	blob := write(t, client, data)
	for range 50 {
		var extents []Extent
		var want []byte
		touched := 0
		for range 1 + random.IntN(3) {
			offset := len(data) - 1 - random.IntN(1<<random.IntN(24))
			length := 1 + random.IntN(min(len(data)-offset, 3<<20))
			extents = append(extents, Extent{Blob: blob, Offset: int64(offset), Length: int64(length)}, Extent{Blob: blob})
			want = append(want, data[offset:][:length]...)
			touched += min(model.Chunks(offset+length)*model.ChunkBytes, len(data)) - offset/model.ChunkBytes*model.ChunkBytes
		}
		cluster.Disks[0].BytesRead.Store(0)
		got, err := read(t, client, extents...)
		if fetched := cluster.Disks[0].BytesRead.Load(); err != nil || !bytes.Equal(got, want) || fetched > int64(touched) {
			t.Fatalf("equal: %v; fetched %d bytes for %d; %v", bytes.Equal(got, want), fetched, touched, err)
		}
	}
	if _, err := read(t, client, Extent{Blob: blob, Offset: 1, Length: blob.Size}); !errors.Is(err, ErrSize) {
		t.Fatalf("past the end: %v", err)
	}
}

func TestAReaderReadsAheadAndCanBeClosedEarly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 1)
		blob := write(t, client, make([]byte, TractBytes))
		reader := client.NewReader(t.Context(), Extent{Blob: blob, Length: blob.Size})
		defer reader.Close()
		if _, err := io.ReadFull(reader, make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		if cluster.Disks[0].BytesRead.Load() != (1+readAhead)*fetchBytes {
			t.Fatalf("fetched %d bytes", cluster.Disks[0].BytesRead.Load())
		}
	})
}

func TestDamageIsReadAroundAndRepaired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 3)
		data := seeded.Bytes(1, 4*model.ChunkBytes)
		blob := write(t, client, data)
		// No copy is whole, but every chunk has one.
		cluster.Disks[0].Corrupt(0)
		cluster.Disks[1].Corrupt(model.ChunkBytes)
		if err := cluster.Disks[2].DeleteTracts(t.Context(), cluster.Disks[2].IDs()); err != nil {
			t.Fatal(err)
		}
		if faults, err := client.Check(t.Context(), blob, nil, false); err != nil || len(faults) != 3 || faults[0].Unreadable {
			t.Fatalf("before: %+v, %v", faults, err)
		}
		synctest.Wait()
		if cluster.Tracts() != 2 {
			t.Fatal("a check repaired without being asked to")
		}
		expectContent(t, client, blob, data)
		synctest.Wait()
		if faults, err := client.Check(t.Context(), blob, nil, false); err != nil || len(faults) != 0 {
			t.Fatalf("after: %+v, %v", faults, err)
		}
	})
}

func TestTheLastCopyDamagedGivesAnErrorAndNoWrongBytes(t *testing.T) {
	client, cluster := newClient(t, 1)
	data := seeded.Bytes(1, 3*fetchBytes)
	blob := write(t, client, data)
	cluster.Disks[0].Corrupt(2*fetchBytes + 5)
	got, err := read(t, client, Extent{Blob: blob, Length: blob.Size})
	if !errors.Is(err, ErrLost) || !bytes.Equal(got, data[:2*fetchBytes]) {
		t.Fatalf("%d bytes, %v", len(got), err)
	}
	if faults, err := client.Check(t.Context(), blob, nil, true); err != nil || len(faults) != 1 || !faults[0].Unreadable || faults[0].Repaired {
		t.Fatalf("%+v, %v", faults, err)
	}
}

func TestSilenceIsNotLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 2)
		blob := write(t, client, []byte("hello"))
		cluster.Disks[0].Corrupt(0)
		cluster.Disks[1].Fail(base.ErrUnavailable)
		if _, err := read(t, client, Extent{Blob: blob, Length: 5}); !errors.Is(err, ErrUnavailable) || errors.Is(err, ErrLost) {
			t.Fatal(err)
		}
		time.AfterFunc(time.Second, func() { cluster.Disks[1].Fail(nil) })
		expectContent(t, client, blob, []byte("hello"))
	})
}

func TestAMissingTractIsLookedForInAFreshTable(t *testing.T) {
	client, cluster := newClient(t, 2)
	blob := write(t, client, []byte("hello"))
	cluster.SetStates(tlt.Current)
	if _, err := client.cluster.Refresh(t.Context()); err != nil {
		t.Fatal(err)
	}
	// The client's row has only the first disk, and the tract moves to the second.
	cluster.SetStates(tlt.Away, tlt.Current)
	if err := cluster.Disks[0].DeleteTracts(t.Context(), cluster.Disks[0].IDs()); err != nil {
		t.Fatal(err)
	}
	expectContent(t, client, blob, []byte("hello"))
}

func TestABlobIsGoneOnlyWhenItsRowsAreWhollyCurrent(t *testing.T) {
	client, cluster := newClient(t, 3)
	blob := write(t, client, []byte("hello"))
	for _, step := range []struct {
		state        tlt.SlotState
		fault        error
		gone, copies int
	}{{tlt.Current, base.ErrUnavailable, 0, 1}, {tlt.Away, nil, 0, 1}, {tlt.Filling, nil, 0, 0}, {tlt.Current, nil, 1, 0}} {
		cluster.SetStates(tlt.Current, tlt.Current, step.state)
		cluster.Disks[2].Fail(step.fault)
		gone, err := client.Delete(t.Context(), blob)
		if !errors.Is(err, step.fault) || len(gone) != step.gone || cluster.Tracts() != step.copies {
			t.Fatalf("%+v: %d gone, %d copies, %v", step, len(gone), cluster.Tracts(), err)
		}
	}
}
