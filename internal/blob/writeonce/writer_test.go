package writeonce

import (
	"bytes"
	"crypto/md5"
	"errors"
	"io"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/md5x2"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/tlt"
)

func TestBlobsOfAwkwardSizesRoundTrip(t *testing.T) {
	noise := seeded.Bytes(1, TractBytes+stepBytes+1)
	for _, starved := range []bool{false, true} {
		client, _ := newClient(t, 1)
		if starved {
			spend(t, client.filling)
			spend(t, client.reading)
		}
		for _, size := range []int{0, 1, model.ChunkBytes, stepBytes, stepBytes + 1, 2 << 20, TractBytes, len(noise)} {
			for _, stated := range []int{size, UnknownSize} {
				digest := md5x2.NewPool(2).New()
				source := iotest.DataErrReader(bytes.NewReader(noise[:size]))
				blob, err := client.Write(t.Context(), newBlob(stated), source, digest)
				if err != nil || blob.Size != int64(size) || digest.Sum() != md5.Sum(noise[:size]) {
					t.Fatalf("%d bytes stated as %d, starved %v: size %d, %v", size, stated, starved, blob.Size, err)
				}
				expectContent(t, client, blob, noise[:size])
			}
		}
	}
}

func TestAFailedWriteLeavesNothing(t *testing.T) {
	data, verdict := make([]byte, 2*TractBytes), errors.New("bad signature")
	for name, c := range map[string]struct {
		stated int
		end    error
		want   error
	}{
		"short":                       {len(data) + 1, io.EOF, ErrSize},
		"long":                        {len(data) - 1, io.EOF, ErrSize},
		"refused after the last byte": {len(data), verdict, verdict},
		"cut off":                     {UnknownSize, io.ErrUnexpectedEOF, io.ErrUnexpectedEOF},
	} {
		client, cluster := newClient(t, 2)
		source := io.MultiReader(bytes.NewReader(data), iotest.ErrReader(c.end))
		if _, err := client.Write(t.Context(), newBlob(c.stated), source, md5x2.NewPool(2).New()); !errors.Is(err, c.want) {
			t.Errorf("%s: %v, want %v", name, err, c.want)
		}
		if cluster.Tracts() != 0 {
			t.Errorf("%s: %d tracts are left", name, cluster.Tracts())
		}
	}
}

func TestOneFullDiskFailsTheWriteAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 3)
		cluster.Disks[1].Before(func(op wiretest.Op) error {
			if op == wiretest.Write {
				return base.ErrFull
			}
			return nil
		})
		began := time.Now()
		_, err := client.Write(t.Context(), newBlob(5), bytes.NewReader(make([]byte, 5)), nil)
		if !errors.Is(err, ErrFull) || cluster.Tracts() != 0 || time.Since(began) > 0 {
			t.Fatalf("%v after %v, with %d tracts left", err, time.Since(began), cluster.Tracts())
		}
	})
}

func TestAWriteNeedsEverySlotThatIsNotAwayAndAMajority(t *testing.T) {
	const current, away, filling = tlt.Current, tlt.Away, tlt.Filling
	for name, c := range map[string]struct {
		states []tlt.SlotState
		down   int
		copies int
	}{
		"all current":          {[]tlt.SlotState{current, current, current}, -1, 3},
		"a current one silent": {[]tlt.SlotState{current, current, current}, 2, 0},
		"a filling one silent": {[]tlt.SlotState{current, current, filling}, 2, 0},
		"one away":             {[]tlt.SlotState{current, filling, away}, 2, 2},
		"two of three away":    {[]tlt.SlotState{current, away, away}, -1, 0},
		"one of two away":      {[]tlt.SlotState{current, away}, -1, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			client, cluster := newClient(t, len(c.states))
			cluster.SetStates(c.states...)
			if c.down >= 0 {
				cluster.Disks[c.down].Fail(base.ErrUnavailable)
			}
			_, err := client.Write(t.Context(), newBlob(5), bytes.NewReader(make([]byte, 5)), nil)
			if errors.Is(err, ErrUnavailable) != (c.copies == 0) || cluster.Tracts() != c.copies {
				t.Errorf("%s: %d copies, %v", name, cluster.Tracts(), err)
			}
		})
	}
}

func TestAcknowledgementsOfTwoRowVersionsAreNotAddedUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 3)
		cluster.SetStates(tlt.Current, tlt.Current, tlt.Away)
		var first, second atomic.Int32
		cluster.Disks[0].Before(func(wiretest.Op) error { first.Add(1); return nil })
		cluster.Disks[1].Before(func(wiretest.Op) error {
			if second.Add(1) == 1 {
				time.Sleep(time.Millisecond)
				cluster.SetStates(tlt.Current, tlt.Current, tlt.Filling)
			}
			return nil
		})
		write(t, client, []byte("hello"))
		if first.Load() != 2 || cluster.Tracts() != 3 {
			t.Fatalf("%d writes to the first disk, %d copies", first.Load(), cluster.Tracts())
		}
	})
}

func TestSeveralTractsAreInFlightButNotAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 1)
		var waiting atomic.Int32
		proceed := make(chan struct{})
		cluster.Disks[0].Before(func(wiretest.Op) error { waiting.Add(1); <-proceed; return nil })
		go func() {
			synctest.Wait()
			if waiting.Load() != tractsInFlight {
				t.Errorf("%d tracts in flight", waiting.Load())
			}
			close(proceed)
		}()
		write(t, client, make([]byte, (tractsInFlight+2)*TractBytes))
	})
}

func TestASlowWriterGivesUpItsMemoryWhenThatIsScarce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := newClient(t, 1)
		for !client.filling.HalfSpent() {
			held, _ := client.filling.TryGet(TractBytes)
			defer client.filling.Put(held)
		}
		others, data := client.filling.Spent(), seeded.Bytes(2, 4*stepBytes)
		source, sink := io.Pipe()
		go func() {
			defer sink.Close()
			for at := 0; at < len(data); at += stepBytes {
				time.Sleep(slowTract)
				if at == 3*stepBytes && client.filling.Spent() != others {
					t.Errorf("it still holds %d bytes", client.filling.Spent()-others)
				}
				_, _ = sink.Write(data[at:][:stepBytes])
			}
		}()
		blob, err := client.Write(t.Context(), newBlob(len(data)), source, md5x2.NewPool(2).New())
		if err != nil {
			t.Fatal(err)
		}
		expectContent(t, client, blob, data)
	})
}

func TestWritersThatStallAtTheirStartLeaveMemoryForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := newClient(t, 1)
		for range 400 {
			source, sink := io.Pipe()
			defer sink.Close()
			go func() { _, _ = client.Write(t.Context(), newBlob(TractBytes), source, nil) }()
			_, _ = sink.Write([]byte("8 bytes."))
		}
		// So the write fails if it finds no memory.
		client.options.SpillDir = filepath.Join(client.options.SpillDir, "missing")
		for _, size := range []int{buffer.FloorBytes, buffer.FloorBytes + 1, stepBytes + 1, TractBytes + stepBytes} {
			data := seeded.Bytes(3, size)
			digest := md5x2.NewPool(2).New()
			blob, err := client.Write(t.Context(), newBlob(size), bytes.NewReader(data), digest)
			if err != nil || digest.Sum() != md5.Sum(data) {
				t.Fatalf("%d bytes: %v, or the wrong digest", size, err)
			}
			expectContent(t, client, blob, data)
		}
		t.Cleanup(synctest.Wait)
	})
}
