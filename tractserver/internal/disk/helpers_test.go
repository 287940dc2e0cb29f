package disk

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

const mebibyte = 1 << 20

var errInjected = errors.New("injected I/O error")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// tightTuning makes a few dozen requests grow, checkpoint and shrink the journal.
func tightTuning() tuning {
	t := defaultTuning()
	t.journalBlocks, t.slackBlocks, t.stepBytes = 8, 4, 512
	return t
}

func idOf(number int) model.TractID {
	id := model.TractID{Table: tlt.Hot, Tract: int32(number%3 - 1)}
	binary.BigEndian.PutUint64(id.Blob[8:], uint64(number))
	return id
}

func idsOf(first, end, stride int) (ids []model.TractID) {
	for number := first; number < end; number += stride {
		ids = append(ids, idOf(number))
	}
	return ids
}

func tractOf(id model.TractID, generation uint64, data []byte) *model.Tract {
	return &model.Tract{
		TractInfo: model.TractInfo{ID: id, Kind: model.Mutable, Stamp: model.Stamp{Counter: generation}, Length: len(data)},
		Data:      [][]byte{data},
		Sums:      model.AppendSums(nil, id, 0, data),
	}
}

func noise(seed uint64, length int) []byte {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	data := buffer.Aligned(length)
	_, _ = rand.NewChaCha8(key).Read(data)
	return data
}

// numbered returns a tract whose contents follow from its number.
func numbered(number, length int) *model.Tract {
	return tractOf(idOf(number), 0, noise(uint64(number), length))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

// closeAtEnd also checks the disk's accounts, unless the test has closed it.
func closeAtEnd(t testing.TB, d *Disk, err error) *Disk {
	t.Helper()
	must(t, err)
	t.Cleanup(func() {
		if !d.closed {
			must(t, errors.Join(audit(d), d.Close()))
		}
	})
	return d
}

func open(dev device.Device, opts Options, tuning tuning) (*Disk, error) {
	return openWith(context.Background(), opts, tuning, func() (device.Device, error) { return dev, nil })
}

func mustOpen(t testing.TB, dev device.Device, tuning tuning) *Disk {
	t.Helper()
	d, err := open(dev, Options{}, tuning)
	return closeAtEnd(t, d, err)
}

func mustOpenPath(t testing.TB, path string, opts Options) *Disk {
	t.Helper()
	d, err := Open(path, opts)
	return closeAtEnd(t, d, err)
}

// audit checks that each block has one owner, and that none has leaked. No call may be under way.
func audit(d *Disk) error {
	if errors.Is(d.Failure(), base.ErrDiskFailed) {
		return nil
	}
	return d.committer.submit(&request{exclusive: func(c *committer) error {
		d.release(c.journal.TakeSurplus())
		taken, sound := d.takenBlocks(c.journal.Superblock().Journal, format.MaxBlocks)
		if !sound || len(d.pins) > 0 {
			return fmt.Errorf("blocks have two owners, or %d pins remain: %v", len(d.pins), taken)
		}
		recount, err := space.New(d.device, space.Limits{}, taken)
		if err == nil && recount.TakenBlocks() != d.space.TakenBlocks() {
			return fmt.Errorf("%d blocks are taken, and %d owned", d.space.TakenBlocks(), recount.TakenBlocks())
		}
		return err
	}})
}

func readWhole(d *Disk, id model.TractID) ([]byte, error) {
	info, _ := d.Stat(id)
	buf := make([]byte, info.Length)
	n, _, err := d.Read(id, 0, buf, nil)
	return buf[:n], err
}

func wantTract(t testing.TB, d *Disk, want *model.Tract) {
	t.Helper()
	got, err := readWhole(d, want.ID)
	must(t, err)
	if info, _ := d.Stat(want.ID); info != want.TractInfo || !bytes.Equal(got, bytes.Join(want.Data, nil)) {
		t.Fatalf("got %+v, want %+v with the bytes that were written", info, want.TractInfo)
	}
}

func wantTracts(t testing.TB, d *Disk, count int) {
	t.Helper()
	if listed, counted := len(scanAll(d)), d.Usage().Tracts; listed != count || counted != int64(count) {
		t.Fatalf("%d tracts are listed and %d counted, want %d", listed, counted, count)
	}
}

func scanAll(d *Disk) []model.TractInfo {
	all, cursor := d.Scan(0)
	for cursor != 0 {
		var page []model.TractInfo
		page, cursor = d.Scan(cursor)
		all = append(all, page...)
	}
	return all
}

func extentOf(d *Disk, id model.TractID) format.Extent {
	t, _ := d.pin(id)
	defer d.unpin(&t)
	return t.Extent(0)
}

// together queues calls in order while the committer is held, so that they
// share batches. It needs a synctest bubble.
func together(d *Disk, calls ...func() error) []error {
	var group sync.WaitGroup
	gate := make(chan struct{})
	group.Go(func() { _ = d.committer.submit(&request{exclusive: func(*committer) error { <-gate; return nil }}) })
	errs := make([]error, len(calls))
	for i, call := range calls {
		synctest.Wait()
		group.Go(func() { errs[i] = call() })
	}
	synctest.Wait()
	close(gate)
	group.Wait()
	return errs
}

func writer(d *Disk, t *model.Tract) func() error {
	return func() error { return d.Write(t, WriteOptions{}) }
}

// writeMany writes numbered tracts from several goroutines, until count or the first error.
func writeMany(d *Disk, first, count, length int) error {
	const writers = 64
	var group sync.WaitGroup
	errs := make([]error, writers)
	for w := range writers {
		group.Go(func() {
			for i := w; i < count && errs[w] == nil; i += writers {
				errs[w] = d.Write(numbered(first+i, length), WriteOptions{})
			}
		})
	}
	group.Wait()
	return errors.Join(errs...)
}

// fill writes numbered tracts until the disk is full, and returns the next number.
func fill(t testing.TB, d *Disk, number, length int, opts WriteOptions) int {
	t.Helper()
	for ; ; number++ {
		if err := d.Write(numbered(number, length), opts); err != nil {
			wantError(t, err, base.ErrFull)
			must(t, d.Failure())
			return number
		}
	}
}

// tally counts a device's I/O from now on.
func tally(dev *fake.Device) func(...fake.Kind) int {
	var mu sync.Mutex
	counts := map[fake.Kind]int{}
	dev.Intercept(func(io fake.IO) error {
		mu.Lock()
		defer mu.Unlock()
		counts[io.Kind]++
		return nil
	})
	return func(kinds ...fake.Kind) (total int) {
		mu.Lock()
		defer mu.Unlock()
		for _, kind := range kinds {
			total += counts[kind]
		}
		return total
	}
}

func changes() []fake.Kind { return []fake.Kind{fake.Write, fake.Flush, fake.Reserve, fake.Punch} }
