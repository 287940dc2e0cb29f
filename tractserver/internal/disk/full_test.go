package disk

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

func allocatedBytes(t testing.TB, d *Disk) int64 {
	info, err := d.device.Info()
	must(t, err)
	return info.AllocatedBytes
}

// checkFillAndEmpty takes an empty disk to full and back.
func checkFillAndEmpty(t *testing.T, d *Disk) {
	const length = mebibyte / 4
	empty := d.Usage()
	ordinary := fill(t, d, 0, length, WriteOptions{})
	full := d.Usage()
	if full.UsedBytes != int64(ordinary*length) || full.FreeBytes >= length || full.UsedBytes < empty.FreeBytes-2*length {
		t.Fatalf("empty: %+v, full: %+v", empty, full)
	}
	end := fill(t, d, ordinary, length, WriteOptions{Reserve: true})
	if end == ordinary {
		t.Fatal("there is no reserve for repair")
	}
	must(t, d.SetRecords(map[string][]byte{"rows": noise(1, mebibyte)}))
	wantTract(t, d, numbered(end-1, length))
	must(t, errors.Join(d.Delete(idsOf(0, end, 1), nil), d.SetRecords(map[string][]byte{"rows": nil})))
	if used := d.Usage().UsedBytes; used != 0 {
		t.Fatalf("%d bytes are used by no tracts", used)
	}
	must(t, d.Write(numbered(0, model.MaxTractBytes), WriteOptions{}))
	wantTract(t, d, numbered(0, model.MaxTractBytes))
}

func TestFullDiskKeepsAReserveAndDeletingMakesRoom(t *testing.T) {
	checkFillAndEmpty(t, mustOpen(t, fake.NewBlockDevice(MinBytes), defaultTuning()))
	checkFillAndEmpty(t, mustOpen(t, fake.NewFile(MinBytes), defaultTuning()))
}

func TestScatteredFreeSpaceHoldsALargeTract(t *testing.T) {
	dev := fake.NewBlockDevice(MinBytes)
	d := mustOpen(t, dev, defaultTuning())
	wantError(t, writeMany(d, 0, MinBytes, format.BlockBytes), base.ErrFull)
	var odd []model.TractID
	for _, info := range scanAll(d) {
		if extentOf(d, info.ID).Start%2 == 1 {
			odd = append(odd, info.ID)
		}
	}
	must(t, d.Delete(odd, nil))
	large := numbered(MinBytes, int(d.Usage().FreeBytes))
	must(t, d.Write(large, WriteOptions{}))
	wantTract(t, mustOpen(t, dev.Killed(), defaultTuning()), large)
}

func TestDeletesAndCheckpointsNeedNothingFromAFullFileSystem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 600
		dev := fake.NewFile(MinBytes)
		d := mustOpen(t, dev, tightTuning())
		must(t, writeMany(d, 0, count, 0))
		must(t, d.Close())
		dev.SetOthers(MinBytes)
		// Restarting at every point of a checkpoint must not use up the journal either.
		for number := range count {
			if number%5 == 0 {
				dev = dev.Killed()
				_ = d.Close()
				d = mustOpen(t, dev, tightTuning())
			}
			must(t, d.Delete(idsOf(number, number+1, 1), nil))
		}
		wantTracts(t, d, 0)
	})
}

func TestIndexThatCannotBeCheckpointedIsRefusedAsFull(t *testing.T) {
	dev := fake.NewFile(MinBytes)
	d := mustOpen(t, dev, tightTuning())
	must(t, d.Write(numbered(0, 0), WriteOptions{}))
	dev.SetOthers(MinBytes)
	end := fill(t, d, 1, 0, WriteOptions{Reserve: true})
	for _, id := range idsOf(0, end, 1) {
		must(t, d.Delete([]model.TractID{id}, nil))
	}
}

func TestFileReturnsTheSpaceOfTractsAndOfTheirJournal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tuning := defaultTuning()
		tuning.slackBlocks = 300
		dev := fake.NewFile(64 * mebibyte)
		d := mustOpen(t, dev, tuning)
		must(t, errors.Join(writeMany(d, 0, 20, mebibyte/4), d.SetRecords(map[string][]byte{"a": noise(1, 2*mebibyte)})))
		must(t, errors.Join(d.Delete(idsOf(0, 20, 1), nil), d.SetRecords(map[string][]byte{"a": nil})))
		killed := dev.Killed()
		time.Sleep(4 * d.tuning.idleDelay)
		if got := allocatedBytes(t, d); got != format.DataStart*format.BlockBytes {
			t.Errorf("an empty disk takes %d bytes", got)
		}
		d = mustOpen(t, killed, tuning)
		if got := allocatedBytes(t, d); got > (format.DataStart+d.space.TakenBlocks())*format.BlockBytes+mebibyte/2 {
			t.Errorf("after a crash it takes %d bytes", got)
		}
	})
}

func TestFileLeavesRoomOnItsFileSystem(t *testing.T) {
	const keepFreeBytes = 20 * mebibyte
	dev := fake.NewFile(32 * mebibyte)
	d, err := open(dev, Options{KeepFreeBytes: keepFreeBytes}, defaultTuning())
	fill(t, closeAtEnd(t, d, err), 0, mebibyte/4, WriteOptions{Reserve: true})
	if info, _ := dev.Info(); info.AvailableBytes < keepFreeBytes || info.AvailableBytes > keepFreeBytes+mebibyte {
		t.Fatalf("%d bytes are left", info.AvailableBytes)
	}
}

func TestDiskFollowsItsDeviceAndItsCap(t *testing.T) {
	dev := fake.NewBlockDevice(MinBytes)
	end := 0
	for _, c := range []struct {
		deviceBytes, maxBytes int64
		grows                 bool
	}{
		{MinBytes, 0, true}, {MinBytes + 8*mebibyte, MinBytes, false},
		{MinBytes + 8*mebibyte, MinBytes + 4*mebibyte, true}, {MinBytes + 8*mebibyte, 0, true},
		{MinBytes + 8*mebibyte, MinBytes, false},
	} {
		dev.Resize(c.deviceBytes)
		d, err := open(dev, Options{MaxBytes: c.maxBytes}, defaultTuning())
		before := end
		end = fill(t, closeAtEnd(t, d, err), end, mebibyte, WriteOptions{})
		if end > before != c.grows {
			t.Fatalf("%+v: went from %d tracts to %d", c, before, end)
		}
		wantTracts(t, d, end)
		must(t, errors.Join(d.Damage(), d.Close()))
	}
}

func TestLongBatchesLeaveRoomForTheCheckpointThatTheyOutpace(t *testing.T) {
	dev := fake.NewFile(MinBytes)
	d := mustOpen(t, dev, tightTuning())
	// Removing absent names fills the journal and adds nothing to the index.
	long := map[string][]byte{string(make([]byte, 100_000)): nil}
	must(t, errors.Join(writeMany(d, 0, 600, 0), d.SetRecords(long), d.Close()))
	dev.SetOthers(MinBytes)
	d = mustOpen(t, dev, tightTuning())
	for range 50 {
		must(t, d.SetRecords(long))
	}
}
