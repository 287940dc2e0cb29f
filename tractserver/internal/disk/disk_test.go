package disk

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

func TestReadsAnyChunksIntoAnyBuffer(t *testing.T) {
	const chunk, length = model.ChunkBytes, 3*model.ChunkBytes + 100
	d := mustOpen(t, fake.NewBlockDevice(MinBytes), defaultTuning())
	tract := numbered(1, length)
	data := tract.Data[0]
	tract.Data = [][]byte{data[:chunk], nil, append([]byte{0}, data[chunk:2*chunk]...)[1:], data[2*chunk:]}
	must(t, d.Write(tract, WriteOptions{}))
	for _, c := range []struct{ offset, length, want int }{
		{0, length, length}, {0, 4 * chunk, length}, {chunk, chunk, chunk},
		{3 * chunk, 100, 100}, {3 * chunk, 101, 100}, {4 * chunk, chunk, 0}, {0, 0, 0},
	} {
		for _, buf := range [][]byte{buffer.Aligned(5 * chunk)[:c.length], buffer.Aligned(c.length), make([]byte, c.length+1)[1:]} {
			n, sums, err := d.Read(tract.ID, c.offset, buf, []uint32{7})
			must(t, err)
			want := data[min(c.offset, length):][:c.want]
			if !bytes.Equal(buf[:n], want) || !slices.Equal(sums, model.AppendSums([]uint32{7}, tract.ID, c.offset, want)) {
				t.Errorf("%+v: got %d bytes and sums %v", c, n, sums)
			}
		}
	}
	for offset, length := range map[int]int{-chunk: chunk, 1: chunk, 0: 100} {
		if _, _, err := d.Read(tract.ID, offset, make([]byte, length), nil); err == nil || errors.Is(err, base.ErrCorrupt) {
			t.Errorf("%d bytes at %d: got %v, want a refusal", length, offset, err)
		}
	}
	_, _, err := d.Read(idOf(2), 0, nil, nil)
	wantError(t, err, base.ErrNoTract)
}

func TestWriteRefusesATractThatFailsItsChecksums(t *testing.T) {
	d := mustOpen(t, fake.NewBlockDevice(MinBytes), defaultTuning())
	tract := numbered(1, 100)
	tract.Data[0][5]++
	wantError(t, d.Write(tract, WriteOptions{}), base.ErrCorrupt)
	wantTracts(t, d, 0)
}

func TestSmallWritesShareTwoWritesAndAFlushAndEachIsOneRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := fake.NewBlockDevice(MinBytes)
		d := mustOpen(t, dev, defaultTuning())
		var calls []func() error
		for number := range 32 {
			calls = append(calls, writer(d, numbered(number, 5000)))
		}
		count := tally(dev)
		must(t, errors.Join(together(d, calls...)...))
		wantTract(t, d, numbered(7, 5000))
		if count(fake.Write) != 2 || count(fake.Flush) != 1 || count(fake.Read) != 1 {
			t.Fatalf("%d writes, %d flushes, %d reads", count(fake.Write), count(fake.Flush), count(fake.Read))
		}
	})
}

func TestAdmitDecidesInQueueOrderAndRefusesOnlyItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, d := withTracts(t, 2)
		var order []int
		write := func(number int, verdict error) func() error {
			admit := func() error { order = append(order, number); return verdict }
			return func() error { return d.Write(numbered(number, 100), WriteOptions{Admit: admit}) }
		}
		deleteOne := func() error { return d.Delete(idsOf(0, 2, 1), func(id model.TractID) bool { return id == idOf(0) }) }
		barrier := func() error {
			err := d.SetRecords(nil)
			if !d.has(idOf(4)) {
				t.Error("SetRecords overtook a write")
			}
			return err
		}
		errs := together(d, write(2, nil), write(3, base.ErrStaleRow), deleteOne, write(4, nil), barrier)
		if !slices.Equal(errs, []error{nil, base.ErrStaleRow, nil, nil, nil}) || !slices.Equal(order, []int{2, 3, 4}) {
			t.Fatalf("got %v, admitted in the order %v", errs, order)
		}
		for number, want := range []bool{false, true, true, false, true} {
			if d.has(idOf(number)) != want {
				t.Errorf("tract %d: present is not %t", number, want)
			}
		}
	})
}

func TestIdleDiskDoesNoIO(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := fake.NewFile(MinBytes)
		d := mustOpen(t, dev, defaultTuning())
		must(t, errors.Join(writeMany(d, 0, 10, 100), d.Delete(idsOf(0, 5, 1), nil)))
		time.Sleep(3 * d.tuning.idleDelay)
		count := tally(dev)
		must(t, d.Delete(idsOf(0, 5, 1), nil))
		wantTracts(t, d, 5)
		time.Sleep(time.Hour)
		if n := count(changes()...) + count(fake.Read); n > 0 {
			t.Fatalf("%d I/Os", n)
		}
	})
}

func TestBlocksAreNotReusedOrPunchedUnderAReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := fake.NewFile(MinBytes)
		d := mustOpen(t, dev, defaultTuning())
		tract := numbered(0, mebibyte)
		must(t, d.Write(tract, WriteOptions{}))
		var end int
		dev.Intercept(func(fake.IO) error {
			dev.Intercept(nil)
			must(t, d.Delete([]model.TractID{tract.ID}, nil))
			time.Sleep(3 * d.tuning.idleDelay)
			end = fill(t, d, 1, mebibyte, WriteOptions{})
			return nil
		})
		if got, err := readWhole(d, tract.ID); err != nil || !bytes.Equal(got, tract.Data[0]) {
			t.Fatalf("the reader lost its tract: %v", err)
		}
		must(t, d.Write(numbered(end, mebibyte), WriteOptions{}))
	})
}

func TestReadersRaceWritesDeletesAndPunches(t *testing.T) {
	tuning := tightTuning()
	tuning.idleDelay = time.Microsecond
	d := mustOpen(t, fake.NewFile(MinBytes), tuning)
	var group sync.WaitGroup
	for worker := range 8 {
		group.Go(func() {
			buf := buffer.Aligned(2 * model.ChunkBytes)
			for i := range 200 {
				id := idOf((i + worker) % 3)
				var err error
				switch worker % 4 {
				case 0:
					err = d.Write(tractOf(id, uint64(i), noise(uint64(i), i*500)), WriteOptions{})
					if errors.Is(err, base.ErrSuperseded) {
						err = nil
					}
				case 1:
					err = d.Delete([]model.TractID{id}, nil)
				}
				if _, _, readErr := d.Read(id, 0, buf, nil); err != nil || readErr != nil && !errors.Is(readErr, base.ErrNoTract) {
					t.Error(err, readErr)
				}
			}
		})
	}
	group.Wait()
}

func TestScanListsALastingTractOnceWhileOthersComeAndGo(t *testing.T) {
	const lasting = 3 * pageTracts
	d := mustOpen(t, fake.NewBlockDevice(MinBytes), defaultTuning())
	must(t, writeMany(d, 0, lasting, 0))
	seen, pages := map[model.TractID]int{}, 0
	for cursor := uint32(0); pages == 0 || cursor != 0; pages++ {
		var page []model.TractInfo
		page, cursor = d.Scan(cursor)
		for _, info := range page {
			seen[info.ID]++
		}
		must(t, errors.Join(d.Delete(idsOf(lasting, lasting+500, 2), nil), writeMany(d, lasting-100, 600, 0)))
	}
	for _, id := range idsOf(0, lasting, 1) {
		if seen[id] != 1 || pages < 3 {
			t.Fatalf("tract %s was listed %d times in %d pages", id, seen[id], pages)
		}
	}
}

func TestRecordsAreCopiedAndBounded(t *testing.T) {
	dev := fake.NewFile(64 * mebibyte)
	d := mustOpen(t, dev, defaultTuning())
	want := map[string][]byte{"large": noise(1, maxValueBytes-1), "empty": {}, "small": {1}}
	must(t, d.SetRecords(want))
	d.Records()["small"][0]++
	if err := d.SetRecords(map[string][]byte{"large": make([]byte, maxValueBytes+1)}); err == nil {
		t.Error("a value over the limit was taken")
	}
	for _, d := range []*Disk{d, mustOpen(t, dev.Killed(), defaultTuning())} {
		if got := d.Records(); !maps.EqualFunc(got, want, bytes.Equal) || got["empty"] == nil {
			t.Errorf("got %d records, which differ", len(got))
		}
	}
}

func TestCloseWaitsForCallsAndRefusesLaterOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 0)
		errs := together(d, writer(d, numbered(1, 100)), d.Close, writer(d, numbered(2, 100)))
		must(t, errors.Join(errs[:2]...))
		_, readErr := readWhole(d, idOf(1))
		for _, err := range []error{errs[2], readErr, d.Delete(nil, nil), d.SetRecords(nil), d.ClearDamage(), d.Close()} {
			wantError(t, err, base.ErrUnavailable)
		}
		wantTracts(t, mustOpen(t, dev, defaultTuning()), 1)
	})
}

func TestCheckpointsCostAConstantShareOfWrites(t *testing.T) {
	for _, tracts := range []int{100, 2000} {
		synctest.Test(t, func(t *testing.T) {
			const writes = 1500
			tuning := tightTuning()
			tuning.stepBytes = 4 * format.BlockBytes
			d := mustOpen(t, fake.NewBlockDevice(MinBytes), tuning)
			must(t, writeMany(d, 0, tracts, 0))
			j := d.committer.journal
			start := j.Head()
			for i := range writes {
				before := j.Head()
				must(t, d.Write(numbered(i%tracts, 0), WriteOptions{}))
				if blocks := j.Head() - before; blocks > 1+format.BatchBlocks(tuning.stepBytes+100) {
					t.Fatalf("%d tracts: one write waited for %d blocks", tracts, blocks)
				}
			}
			if blocks := j.Head() - start; blocks > 2*writes || j.Tail() <= start {
				t.Fatalf("%d tracts: %d writes took %d blocks, and the tail is at %d", tracts, writes, blocks, j.Tail())
			}
		})
	}
}
