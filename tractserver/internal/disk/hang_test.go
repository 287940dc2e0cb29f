package disk

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device/fake"
)

// A freeze holds up some kinds of I/O until it is thawed. It needs a synctest bubble.
type freeze struct {
	stuck atomic.Int64
	// thaw returns once all that was held up has run its course.
	thaw func()
}

func freezeDevice(t *testing.T, dev *fake.Device, kinds ...fake.Kind) *freeze {
	thawed := make(chan struct{})
	f := &freeze{thaw: sync.OnceFunc(func() {
		close(thawed)
		synctest.Wait()
	})}
	t.Cleanup(f.thaw)
	dev.Intercept(func(io fake.IO) error {
		if slices.Contains(kinds, io.Kind) {
			f.stuck.Add(1)
			<-thawed
		}
		return nil
	})
	return f
}

// wantHang fails unless a call is given up after about so long. It returns when the device is released.
func wantHang(t *testing.T, after time.Duration, call func() error) (released <-chan struct{}) {
	t.Helper()
	began := time.Now()
	err := call()
	hang, hung := errors.AsType[*HungError](err)
	if took := time.Since(began); !hung || !errors.Is(err, base.ErrUnavailable) || took < after || took > after+after/4 {
		t.Fatalf("got %v after %v, want a hang after %v", err, took, after)
	}
	return hang.Released
}

func isClosed(c <-chan struct{}) bool {
	synctest.Wait()
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func inASecond(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	t.Cleanup(cancel)
	return ctx
}

// eachWait runs a test for each way to wait for a device, on a file with tract 0, frozen where that call waits.
func eachWait(t *testing.T, test func(t *testing.T, d *Disk, f *freeze, call func(context.Context) error)) {
	write := func(length int) func(context.Context, *Disk) error {
		return func(ctx context.Context, d *Disk) error {
			return d.WriteContext(ctx, numbered(1, length), WriteOptions{})
		}
	}
	for name, c := range map[string]struct {
		kind fake.Kind
		call func(context.Context, *Disk) error
	}{
		"small write": {fake.Write, write(100)},
		"large write": {fake.Write, write(100_000)},
		"flush":       {fake.Flush, write(100_000)},
		"growth":      {fake.Reserve, write(4 * mebibyte)},
		"delete":      {fake.Write, func(ctx context.Context, d *Disk) error { return d.DeleteContext(ctx, idsOf(0, 1, 1), nil) }},
		"free":        {fake.Write, func(ctx context.Context, d *Disk) error { return d.FreeContext(ctx, idsOf(0, 1, 1), 0) }},
		"records":     {fake.Flush, func(ctx context.Context, d *Disk) error { return d.SetRecordsContext(ctx, map[string][]byte{"a": {1}}) }},
		"read": {fake.Read, func(ctx context.Context, d *Disk) error {
			_, _, err := d.ReadContext(ctx, idOf(0), 0, make([]byte, 100))
			return err
		}},
		"cached read": {fake.Read, func(ctx context.Context, d *Disk) error {
			_, _, err := d.ReadCachedContext(ctx, idOf(0), 0, make([]byte, 100))
			return err
		}},
		"stamped read": {fake.Read, func(ctx context.Context, d *Disk) error {
			_, _, _, err := d.ReadStampedContext(ctx, idOf(0), 0, make([]byte, 100))
			return err
		}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dev := fake.NewFile(2 * MinBytes)
				d := mustOpen(t, dev, defaultTuning())
				must(t, d.Write(numbered(0, 100), WriteOptions{}))
				test(t, d, freezeDevice(t, dev, c.kind), func(ctx context.Context) error { return c.call(ctx, d) })
			})
		})
	}
}

func TestHungDiskFailsCallsUntilItAnswersAgain(t *testing.T) {
	eachWait(t, func(t *testing.T, d *Disk, f *freeze, call func(context.Context) error) {
		wantHang(t, DefaultTimeout, func() error { return call(t.Context()) })
		stuck := f.stuck.Load()
		wantHang(t, 0, func() error { return call(t.Context()) })
		wantHang(t, 0, d.Hang)
		synctest.Wait()
		if f.stuck.Load() != stuck {
			t.Fatal("another call went to the device that hangs")
		}
		f.thaw()
		must(t, errors.Join(d.Hang(), d.Failure(), call(t.Context())))
	})
}

func TestEveryWaitEndsWithItsContext(t *testing.T) {
	eachWait(t, func(t *testing.T, d *Disk, _ *freeze, call func(context.Context) error) {
		wantError(t, call(inASecond(t)), context.DeadlineExceeded)
		must(t, d.Hang())
	})
}

func TestDiskWhoseWritesHangStillServesReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 1)
		freezeDevice(t, dev, changes()...)
		wantHang(t, DefaultTimeout, writer(d, numbered(1, 100)))
		_, _, err := d.ReadContext(t.Context(), idOf(0), 0, make([]byte, 100))
		must(t, err)
	})
}

// isGivenOut puts a buffer back, and reports whether the pool gives it out again.
func isGivenOut(pool *buffer.Pool, buf []byte) bool {
	pool.Put(buf)
	return &pool.Get(len(buf))[0] == &buf[0]
}

func TestWriteThatWasGivenUpKeepsItsBufferAndBlocksUntilItLands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 0)
		f, pool := freezeDevice(t, dev, fake.Write), buffer.NewPool(buffer.MaxBytes)
		buf := pool.Get(mebibyte)
		wantError(t, d.WriteContext(inASecond(t), tractOf(idOf(0), 0, buf), WriteOptions{}), context.DeadlineExceeded)
		if isGivenOut(pool, buf) {
			t.Fatal("the buffer is reused under the write")
		}
		dev.Intercept(nil)
		end := fill(t, d, 1, mebibyte, WriteOptions{})
		f.thaw()
		wantTracts(t, d, end-1)
		for number := 1; number < end; number++ {
			wantTract(t, d, numbered(number, mebibyte))
		}
		must(t, d.Write(numbered(end, mebibyte), WriteOptions{}))
	})
}

func TestChangesThatWereGivenUpInTheQueueNeverHappen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 1)
		f := freezeDevice(t, dev, fake.Flush)
		for _, err := range []error{
			d.WriteContext(inASecond(t), numbered(1, 100), WriteOptions{}),
			d.WriteContext(inASecond(t), numbered(2, 100), WriteOptions{}),
			d.DeleteContext(inASecond(t), idsOf(0, 1, 1), nil),
			d.SetRecordsContext(inASecond(t), map[string][]byte{"a": {1}}),
		} {
			wantError(t, err, context.DeadlineExceeded)
		}
		f.thaw()
		wantTract(t, d, numbered(0, 100))
		wantTract(t, d, numbered(1, 100))
		if d.has(idOf(2)) || len(d.Records()) > 0 {
			t.Fatal("a change was made after its caller had gone")
		}
	})
}

func TestSmallWriteThatIsGivenUpInItsBatchIsStoredWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, d := withTracts(t, 0)
		tract, gone := numbered(1, 100), make(chan struct{})
		giveUp := func() error {
			defer close(gone)
			defer clear(tract.Data[0])
			return d.WriteContext(inASecond(t), tract, WriteOptions{})
		}
		holdBatch := func() error {
			return d.Write(numbered(2, 100), WriteOptions{Admit: func() error { <-gone; return nil }})
		}
		errs := together(d, giveUp, holdBatch)
		wantError(t, errs[0], context.DeadlineExceeded)
		must(t, errs[1])
		wantTract(t, d, numbered(1, 100))
	})
}

func TestReadThatWasGivenUpLandsInNobodysBuffer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, d := withTracts(t, 1)
		f, pool := freezeDevice(t, dev, fake.Read), buffer.NewPool(buffer.MaxBytes)
		kept, lent := buffer.Aligned(buffer.Alignment), pool.Get(100)
		loan, cancel := buffer.Lend(t.Context(), lent)
		defer cancel()
		for _, buf := range [][]byte{kept[:100], lent} {
			must(t, loan.Err())
			ctx, cancel := context.WithTimeout(loan, time.Second)
			_, _, err := d.ReadContext(ctx, idOf(0), 0, buf)
			cancel()
			wantError(t, err, context.DeadlineExceeded)
		}
		if loan.Err() == nil || isGivenOut(pool, lent) {
			t.Fatal("the lent buffer may be reused under the read")
		}
		f.thaw()
		if !bytes.Equal(kept, make([]byte, len(kept))) {
			t.Fatal("the read landed in a buffer that was not lent")
		}
	})
}

func TestLittleGetsStuckOnAHungDevice(t *testing.T) {
	for length, most := range map[int]int64{100: laneBytes / minCallBytes, 2 * mebibyte: laneBytes / (2 * mebibyte)} {
		synctest.Test(t, func(t *testing.T) {
			dev, d := withTracts(t, 0)
			must(t, d.Write(numbered(0, length), WriteOptions{}))
			f, buf := freezeDevice(t, dev, fake.Read), make([]byte, length)
			var readers sync.WaitGroup
			for range 2 * most {
				readers.Go(func() {
					if _, _, err := d.ReadContext(t.Context(), idOf(0), 0, buf); !errors.Is(err, base.ErrUnavailable) {
						t.Errorf("got %v", err)
					}
				})
			}
			readers.Wait()
			if f.stuck.Load() != most {
				t.Fatalf("%d reads of %d bytes are stuck, want %d", f.stuck.Load(), length, most)
			}
		})
	}
}

func TestUsageDoesNotWaitForAPunch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := fake.NewFile(MinBytes)
		d := mustOpen(t, dev, defaultTuning())
		must(t, errors.Join(d.Write(numbered(0, 4*mebibyte), WriteOptions{}), d.Delete(idsOf(0, 1, 1), nil)))
		before, f := d.Usage(), freezeDevice(t, dev, fake.Punch)
		time.Sleep(2 * d.tuning.idleDelay)
		if during := d.Usage(); f.stuck.Load() != 1 || during != before {
			t.Fatalf("with %d punches under way: %+v, and before: %+v", f.stuck.Load(), during, before)
		}
	})
}

func TestUsageFollowsTheFileSystem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := fake.NewFile(MinBytes)
		d := mustOpen(t, dev, defaultTuning())
		dev.SetOthers(MinBytes)
		d.Usage()
		synctest.Wait()
		if free := d.Usage().FreeBytes; free != 0 {
			t.Fatalf("%d bytes are free in a full file system", free)
		}
	})
}

func TestOpenAndCloseGiveUpOnAHungDeviceAndReleaseItLater(t *testing.T) {
	for _, kind := range []fake.Kind{fake.Read, fake.Write} {
		synctest.Test(t, func(t *testing.T) {
			dev, d := withTracts(t, 1)
			giveUp := func(call func() error, kind fake.Kind) {
				f := freezeDevice(t, dev, kind)
				released := wantHang(t, DefaultTimeout, call)
				early := isClosed(released)
				f.thaw()
				if early || !isClosed(released) {
					t.Fatalf("released while it hung: %t", early)
				}
			}
			giveUp(d.Close, fake.Write)
			giveUp(func() error {
				_, err := open(dev, Options{}, defaultTuning())
				return err
			}, kind)
			wantTract(t, mustOpen(t, dev, defaultTuning()), numbered(0, 100))
		})
	}
}

func TestSlowDeviceIsNotHung(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, _ := withTracts(t, 3)
		dev = dev.Killed()
		dev.Intercept(func(fake.IO) error {
			time.Sleep(DefaultTimeout - time.Second)
			return nil
		})
		d := mustOpen(t, dev, defaultTuning())
		must(t, writeMany(d, 3, 100, 100))
	})
}
