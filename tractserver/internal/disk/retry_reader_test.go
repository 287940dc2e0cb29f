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

// killedFile returns a file with three tracts, the last in a batch that is not sealed.
func killedFile(t *testing.T) *fake.Device {
	dev := fake.NewFile(2 * MinBytes)
	d := mustOpen(t, dev, defaultTuning())
	for number := range 3 {
		must(t, d.Write(numbered(number, mebibyte), WriteOptions{}))
	}
	return dev.Killed()
}

func wantIntact(t *testing.T, d *Disk) {
	t.Helper()
	must(t, errors.Join(d.Damage(), d.Failure()))
	for number := range 3 {
		wantTract(t, d, numbered(number, mebibyte))
	}
}

func TestReadsThatStartFailingAtAnyPointOfRecoveryDestroyNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		killed := killedFile(t)
		for good, reached := 0, true; reached; good++ {
			dev, reads := killed.Killed(), 0
			dev.Intercept(func(io fake.IO) error {
				if io.Kind != fake.Read {
					return nil
				}
				reads++
				if reads > good {
					return errInjected
				}
				return nil
			})
			d, err := open(dev, Options{}, defaultTuning())
			dev.Intercept(nil)
			reached = reads > good
			if err == nil {
				must(t, d.Close())
			}
			wantIntact(t, mustOpen(t, dev, defaultTuning()))
		}
	})
}

func TestRecoveryWaitsOutErrorsInPartOfTheDevice(t *testing.T) {
	for _, first := range []int64{format.JournalStart, format.DataStart} {
		synctest.Test(t, func(t *testing.T) {
			dev := killedFile(t)
			failReads(dev, format.Extent{Start: first, Blocks: format.MaxBlocks})
			time.AfterFunc(20*time.Second, func() { dev.Intercept(nil) })
			wantIntact(t, mustOpen(t, dev, defaultTuning()))
		})
	}
}

func TestDeviceThatStopsAnsweringWhileRecoveryWaitsIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := killedFile(t)
		failReads(dev, format.Extent{Start: format.JournalStart, Blocks: 1})
		time.AfterFunc(20*time.Second, func() { failReads(dev, format.Extent{Blocks: format.MaxBlocks}) })
		_, err := open(dev, Options{}, defaultTuning())
		wantError(t, err, base.ErrUnreadable)
		dev.Intercept(nil)
		wantIntact(t, mustOpen(t, dev, defaultTuning()))
	})
}

// failReadsIf fails the reads that fails picks. They are numbered from 0.
func failReadsIf(dev *fake.Device, fails func(number int, io fake.IO) bool) {
	reads := -1
	dev.Intercept(func(io fake.IO) error {
		if io.Kind != fake.Read {
			return nil
		}
		reads++
		if fails(reads, io) {
			return errInjected
		}
		return nil
	})
}

// wantIntactOrRefused opens a faulty device, mends it, and opens it again.
func wantIntactOrRefused(t *testing.T, dev *fake.Device) {
	t.Helper()
	d, err := open(dev, Options{}, defaultTuning())
	dev.Intercept(nil)
	if err == nil {
		must(t, d.Close())
	}
	d = mustOpen(t, dev, defaultTuning())
	wantIntact(t, d)
	must(t, d.Close())
}

func TestReadsThatFailInAnyRhythmDestroyNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const period = 4
		killed := killedFile(t)
		for pattern := range 1 << period {
			dev := killed.Killed()
			failReadsIf(dev, func(number int, _ fake.IO) bool { return pattern>>(number%period)&1 == 1 })
			wantIntactOrRefused(t, dev)
		}
	})
}

func TestNoBlockIsLostWhileTheDeviceFailsElsewhereToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := killedFile(t)
		failReadsIf(dev, func(number int, io fake.IO) bool { return io.Start == format.JournalStart || number%5 == 4 })
		wantIntactOrRefused(t, dev)
	})
}

func TestEachBlockHasTheWholeTimeoutToAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, firstTried := killedFile(t), map[bool]time.Time{}
		// The journal and the data each fail for most of a timeout, from when they are first read.
		failReadsIf(dev, func(_ int, io fake.IO) bool {
			if io.Start < format.JournalStart {
				return false
			}
			isData := io.Start >= format.DataStart
			if firstTried[isData].IsZero() {
				firstTried[isData] = time.Now()
			}
			return time.Since(firstTried[isData]) < DefaultTimeout*3/4
		})
		wantIntact(t, mustOpen(t, dev, defaultTuning()))
	})
}

func TestADiskWithABadSuperblockAndBadJournalBlocksOpensInOneTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 9)
		dev = dev.Killed()
		failReads(dev, format.Extent{Blocks: 1}, format.Extent{Start: journalBlock(d, 2).Start, Blocks: 7})
		began := time.Now()
		d = mustOpen(t, dev, defaultTuning())
		wantError(t, d.Damage(), base.ErrCorrupt)
		if took := time.Since(began); took >= 2*DefaultTimeout {
			t.Errorf("it took %v", took)
		}
	})
}
