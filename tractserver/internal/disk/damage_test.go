package disk

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

func journalBlock(d *Disk, position int64) format.Extent {
	j := d.committer.journal
	return format.Slice(nil, j.Superblock().Journal, position-j.Tail(), 1)[0]
}

// withTracts writes tracts 0 to count-1, each in the batch at that position. It
// needs a synctest bubble to keep the disk from sealing them.
func withTracts(t *testing.T, count int) (*fake.Device, *Disk) {
	dev := fake.NewBlockDevice(MinBytes)
	d := mustOpen(t, dev, defaultTuning())
	for number := range count {
		must(t, d.Write(numbered(number, 100), WriteOptions{}))
	}
	return dev, d
}

func TestBadBatchIsATornTailUnlessSomethingProvesItWasFlushed(t *testing.T) {
	for name, proof := range map[string]func(*Disk) error{
		"nothing":       nil,
		"a later batch": func(d *Disk) error { return d.SetRecords(map[string][]byte{"a": {1}}) },
		"a clean close": (*Disk).Close,
		"a quiet spell": func(d *Disk) error { time.Sleep(2 * d.tuning.idleDelay); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dev, d := withTracts(t, 3)
				block := journalBlock(d, 2)
				if proof != nil {
					must(t, proof(d))
				}
				dev = dev.Killed()
				dev.Spoil(block)
				d = mustOpen(t, dev, defaultTuning())
				wantTracts(t, d, 2)
				if damaged := d.Damage() != nil; damaged != (proof != nil) {
					t.Fatalf("damage is %v", d.Damage())
				}
			})
		})
	}
}

func TestDamageLastsUntilItIsCleared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 3)
		dev.Spoil(journalBlock(d, 1))
		for range 3 {
			dev = dev.Killed()
			d = mustOpen(t, dev, tightTuning())
			wantError(t, d.Damage(), base.ErrCorrupt)
			wantTract(t, d, numbered(0, 100))
			wantTract(t, d, numbered(2, 100))
			must(t, d.committer.submit(&request{exclusive: (*committer).fullCheckpoint}))
		}
		must(t, errors.Join(d.ClearDamage(), d.Damage()))
		must(t, mustOpen(t, dev.Killed(), tightTuning()).Damage())
	})
}

func TestRenewingTheJournalOutlivesRotInItAndInBothSuperblocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 3)
		dev.Spoil(journalBlock(d, 1))
		dev.Spoil(format.Extent{Blocks: format.JournalStart})
		must(t, d.RenewJournal(t.Context()))
		synctest.Sleep(2 * d.tuning.idleDelay)
		d = mustOpen(t, dev.Killed(), tightTuning())
		must(t, d.Damage())
		wantTracts(t, d, 3)
	})
}

func TestLostDeleteNeverGivesABlockTwoOwners(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := fake.NewBlockDevice(MinBytes)
		d := mustOpen(t, dev, defaultTuning())
		must(t, d.Write(numbered(0, mebibyte), WriteOptions{}))
		must(t, d.Delete(idsOf(0, 1, 1), nil))
		end := fill(t, d, 1, mebibyte/2, WriteOptions{})
		dev = dev.Killed()
		dev.Spoil(journalBlock(d, 1))
		d = mustOpen(t, dev, defaultTuning())
		wantError(t, d.Damage(), base.ErrCorrupt)
		wantTracts(t, d, end-1)
		for number := 1; number < end; number++ {
			wantTract(t, d, numbered(number, mebibyte/2))
		}
	})
}

func TestNoiseOverAnyJournalBlockIsHarmlessOrReported(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		w := newWorkload(seed)
		must(t, w.open())
		must(t, errors.Join(w.run(60), w.disk.Close()))
		j := w.disk.committer.journal
		for position := j.Tail(); position < j.Tail()+j.Blocks(); position++ {
			dev := w.device.Killed()
			dev.Spoil(journalBlock(w.disk, position))
			if position >= j.Head() {
				must(t, w.recovers(dev))
				continue
			}
			d := mustOpen(t, dev, tightTuning())
			wantError(t, d.Damage(), base.ErrCorrupt)
			must(t, errors.Join(audit(d), d.ClearDamage(), d.Delete(idsOf(0, modelTracts, 1), nil), d.Close()))
		}
	})
}

func TestDamagedCheckpointCostsOnlyItsOwnStep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 100
		dev := fake.NewBlockDevice(MinBytes)
		d := mustOpen(t, dev, tightTuning())
		must(t, writeMany(d, 0, count, 100))
		must(t, errors.Join(d.committer.submit(&request{exclusive: (*committer).fullCheckpoint}), d.Close()))
		dev.Spoil(journalBlock(d, d.committer.journal.Tail()+1))
		d = mustOpen(t, dev, tightTuning())
		wantError(t, d.Damage(), base.ErrCorrupt)
		perStep := func(mutable bool) int {
			return d.tuning.stepBytes/format.TractBytes(format.PlacementBytes(1, 100, mutable)) + 1
		}
		lost := count - int(d.Usage().Tracts)
		wantTracts(t, d, count-lost)
		if lost < perStep(true) || lost > perStep(false) {
			t.Fatalf("%d tracts were lost", lost)
		}
	})
}

func TestNoiseOverTractDataCostsOnlyThoseTracts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 3)
		must(t, errors.Join(d.SetRecords(map[string][]byte{"a": {1}}), d.Close()))
		dev.Spoil(format.Extent{Start: format.DataStart, Blocks: MinBytes/format.BlockBytes - format.DataStart})
		d = mustOpen(t, dev, defaultTuning())
		must(t, d.Damage())
		wantTracts(t, d, 3)
		_, err := readWhole(d, idOf(1))
		wantError(t, err, base.ErrCorrupt)
		must(t, d.Write(numbered(1, 100), WriteOptions{Reserve: true}))
		wantTract(t, d, numbered(1, 100))
	})
}

func TestOneBadSuperblockCostsNothingAndIsMended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, _ := withTracts(t, 3)
		copies := []format.Extent{{Blocks: 1}, {Start: format.JournalStart / 2, Blocks: 1}}
		for _, bad := range []int{0, 1, 0} {
			dev = dev.Killed()
			dev.Spoil(copies[bad])
			d := mustOpen(t, dev, defaultTuning())
			must(t, d.Damage())
			wantTracts(t, d, 3)
		}
		dev = dev.Killed()
		dev.Spoil(copies[0])
		dev.Spoil(copies[1])
		_, err := open(dev, Options{}, defaultTuning())
		wantError(t, err, ErrNotBlank)
	})
}

func failReads(dev *fake.Device, bad ...format.Extent) {
	dev.Intercept(func(io fake.IO) error {
		for _, e := range bad {
			if io.Kind == fake.Read && io.Start < e.End() && e.Start < io.End() {
				return errInjected
			}
		}
		return nil
	})
}

func TestUnreadableBatchesAreDamageAndDoNotComeBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 9)
		dev = dev.Killed()
		failReads(dev, format.Extent{Start: journalBlock(d, 2).Start, Blocks: 7})
		d = mustOpen(t, dev, defaultTuning())
		wantError(t, d.Damage(), base.ErrCorrupt)
		wantTracts(t, d, 2)
		wantTracts(t, mustOpen(t, dev.Killed(), defaultTuning()), 2)
	})
}

func TestUnreadableTractIsTakenNeitherForCorruptNorForTorn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 1)
		dev = dev.Killed()
		failReads(dev, extentOf(d, idOf(0)))
		d = mustOpen(t, dev, defaultTuning())
		_, err := readWhole(d, idOf(0))
		if !errors.Is(err, base.ErrUnreadable) || errors.Is(err, base.ErrCorrupt) {
			t.Fatalf("a read that the device failed gave %v", err)
		}
		must(t, d.Failure())
		dev.Intercept(nil)
		wantTract(t, d, numbered(0, 100))
	})
}

func TestTruncatedFileIsDamage(t *testing.T) {
	dev := fake.NewFile(MinBytes)
	d := mustOpen(t, dev, defaultTuning())
	must(t, errors.Join(d.Write(numbered(0, 100), WriteOptions{}), d.Write(numbered(1, 100), WriteOptions{}), d.Close()))
	dev.Resize(extentOf(d, idOf(1)).Offset())
	d = mustOpen(t, dev, defaultTuning())
	wantError(t, d.Damage(), base.ErrCorrupt)
	wantTracts(t, d, 1)
}

func TestIntactBlockInTheWrongPlaceIsCorrupt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 2)
		block := noise(0, format.BlockBytes)
		must(t, dev.Read(block, extentOf(d, idOf(0)).Offset()))
		must(t, dev.Write([][]byte{block}, extentOf(d, idOf(1)).Offset()))
		_, err := readWhole(d, idOf(1))
		wantError(t, err, base.ErrCorrupt)
	})
}
