package disk

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

var seeds = flag.Uint64("seeds", 2, "workloads for each fault test; odd ones run on a file")

func eachSeed(t *testing.T, test func(t *testing.T, seed uint64)) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, seed) })
		})
	}
}

// atEachChange calls visit before each I/O that changes dev, one at a time, and
// fails the test at its first error.
func atEachChange(t *testing.T, dev *fake.Device, visit func(fake.IO) error) {
	var mu sync.Mutex
	count := 0
	dev.Intercept(func(io fake.IO) error {
		mu.Lock()
		defer mu.Unlock()
		count++
		if io.Kind != fake.Read && !t.Failed() {
			if err := visit(io); err != nil {
				t.Errorf("before I/O %d, %v: %v", count, io, err)
			}
		}
		return nil
	})
}

func TestPowerCutAtEveryIOKeepsAcknowledgedWritesAndTearsNone(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		w, random := newWorkload(seed), rand.New(rand.NewPCG(seed, 1))
		w.restarts = true
		atEachChange(t, w.device, func(io fake.IO) error {
			err := w.recovers(w.device.PowerCut(random))
			if io.Kind == fake.Flush {
				err = errors.Join(err, w.recovers(w.device.PowerCut(random)))
			}
			return err
		})
		must(t, w.open())
		must(t, w.run(60))
		covered := func() bool { return w.disk.committer.journal.Tail() > 0 && w.disk.committer.journal.UsesDataBlocks() }
		for extra := 0; extra < 200 && !covered(); extra++ {
			must(t, w.run(1))
		}
		must(t, w.disk.Close())
		if !covered() {
			t.Error("the workload did not both checkpoint and grow the journal")
		}
	})
}

func TestWhatOneRecoveryShowsSurvivesCutsDuringAndAfterIt(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		w, random := newWorkload(seed), rand.New(rand.NewPCG(seed, 1))
		atEachChange(t, w.device, func(io fake.IO) error {
			if io.Kind != fake.Flush {
				return nil
			}
			next := &workload{expectation: w.expectation, random: random, device: w.device.Killed()}
			if random.IntN(3) > 0 {
				next.device = w.device.PowerCut(random)
			}
			atEachChange(t, next.device, func(io fake.IO) error {
				if io.Kind != fake.Flush {
					return nil
				}
				return next.recovers(next.device.PowerCut(random))
			})
			if err := next.open(); err != nil {
				return err
			}
			// From here on only the state that it showed will do.
			next.device.Intercept(nil)
			return errors.Join(next.recovers(next.device.PowerCut(random)), next.disk.Close())
		})
		must(t, w.open())
		must(t, w.run(25))
		must(t, w.disk.Close())
	})
}

func TestDiskKeepsWorkingThroughOnePowerCutAfterAnother(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		w, random := newWorkload(seed), rand.New(rand.NewPCG(seed, 1))
		for range 60 {
			var cut *fake.Device
			var then expectation
			flushes := 1 + random.IntN(10)
			atEachChange(t, w.device, func(io fake.IO) error {
				if io.Kind == fake.Flush {
					flushes--
					if flushes == 0 {
						cut, then = w.device.PowerCut(random), w.expectation
					}
				}
				return nil
			})
			must(t, w.open())
			for cut == nil && !t.Failed() {
				must(t, w.run(1))
			}
			must(t, w.disk.Close())
			if t.Failed() {
				return
			}
			w.device, w.expectation = cut, then
		}
	})
}

// failEachInTurn runs a workload once for each of its changes to the device, with that one failing.
func failEachInTurn(t *testing.T, injected, tolerated error, after func(*testing.T, *workload, fake.IO)) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		for victim := 1; ; victim++ {
			w := newWorkload(seed)
			w.tolerated = tolerated
			var mu sync.Mutex
			var failed fake.IO
			count := 0
			w.device.Intercept(func(io fake.IO) error {
				mu.Lock()
				defer mu.Unlock()
				if io.Kind == fake.Read {
					return nil
				}
				count++
				if count != victim {
					return nil
				}
				failed = io
				return injected
			})
			if err := w.open(); err != nil {
				wantError(t, err, injected)
				must(t, w.open())
			} else if err := w.run(12); err != nil {
				t.Fatalf("I/O %d, %v: %v", victim, failed, err)
			} else if count >= victim {
				after(t, w, failed)
			}
			w.device.Intercept(nil)
			_, err := w.check(w.disk)
			err = errors.Join(err, w.recovers(w.device.PowerCut(w.random)), w.disk.Close(), w.recovers(w.device))
			if err != nil {
				t.Fatalf("I/O %d, %v: %v", victim, failed, err)
			}
			if count < victim {
				return
			}
		}
	})
}

func TestFailedWriteOrFlushFailsTheDiskUntilItIsReopened(t *testing.T) {
	failEachInTurn(t, errInjected, base.ErrDiskFailed, func(t *testing.T, w *workload, failed fake.IO) {
		if failed.Kind == fake.Punch {
			must(t, w.disk.Failure())
			return
		}
		count := tally(w.device)
		wantError(t, w.disk.Failure(), errInjected)
		wantError(t, w.disk.Write(numbered(0, 10), WriteOptions{}), base.ErrDiskFailed)
		wantError(t, w.disk.Delete(idsOf(0, modelTracts, 1), nil), base.ErrDiskFailed)
		wantError(t, w.disk.SetRecords(map[string][]byte{"a": {1}}), base.ErrDiskFailed)
		if n := count(changes()...); n > 0 {
			t.Fatalf("a failed disk did %d more I/Os", n)
		}
	})
}

func TestNoSpaceAtAnyIOIsFullAndNotFailed(t *testing.T) {
	failEachInTurn(t, base.ErrFull, base.ErrFull, func(t *testing.T, w *workload, _ fake.IO) {
		must(t, w.disk.Failure())
		w.tolerated = nil
		must(t, errors.Join(w.changeTracts(), w.setRecords()))
	})
}

func TestLargeWriteIsRefusedIfAFlushBeforeItsBatchRanOutOfSpace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := fake.NewBlockDevice(MinBytes)
		d := mustOpen(t, dev, defaultTuning())
		dev.Intercept(func(io fake.IO) error {
			if io.Kind != fake.Flush {
				return nil
			}
			dev.Intercept(nil)
			return base.ErrFull
		})
		setRecords := func() error { return d.SetRecords(map[string][]byte{"a": {1}}) }
		for _, err := range together(d, setRecords, writer(d, numbered(1, mebibyte))) {
			wantError(t, err, base.ErrFull)
		}
	})
}

func TestOnlyTheTornTractsOfTheLastBatchAreDroppedAndForGood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := fake.NewBlockDevice(MinBytes)
		d := mustOpen(t, dev, defaultTuning())
		old, whole := numbered(1, 100), numbered(2, 100)
		must(t, d.Write(old, WriteOptions{}))
		must(t, errors.Join(together(d, writer(d, tractOf(old.ID, 1, noise(9, 100))), writer(d, whole))...))
		dev = dev.Killed()
		dev.Spoil(extentOf(d, old.ID))
		for range 2 {
			d = mustOpen(t, dev, defaultTuning())
			must(t, d.Damage())
			wantTract(t, d, old)
			wantTract(t, d, whole)
			must(t, d.Write(numbered(3, 100), WriteOptions{}))
			dev = dev.Killed()
		}
	})
}

func TestTractThatImitatesABatchIsNotReplayed(t *testing.T) {
	dev := fake.NewBlockDevice(MinBytes)
	d := mustOpen(t, dev, tightTuning())
	must(t, d.Write(numbered(1, 100), WriteOptions{}))
	must(t, d.Close())
	// As if the journal had grown into a deleted tract, whose author knew everything but the key.
	j := d.committer.journal
	super, block := j.Superblock(), noise(0, format.BlockBytes)
	forged := format.Batch{Position: j.Head(), Generation: super.Generation}
	forged.Records = (&format.Record{Type: format.Delete, Tract: tractNamed(idOf(1))}).Append(nil)
	for key, tracts := range map[uint64]int{uint64(super.Disk): 1, super.Key: 0} {
		forged.Encode(block, key)
		copied := dev.Killed()
		must(t, copied.Write([][]byte{block}, journalBlock(d, j.Head()).Offset()))
		wantTracts(t, mustOpen(t, copied, tightTuning()), tracts)
	}
}
