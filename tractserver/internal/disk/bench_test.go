package disk

import (
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

var restartTracts = flag.Int("tracts", 1_000_000, "tracts on the disk that BenchmarkRestart opens")

type load struct{ length, callers int }

func eachLoad(b *testing.B, run func(*testing.B, *Disk, load)) {
	for _, l := range []load{{4 << 10, 1}, {4 << 10, 32}, {mebibyte, 8}, {model.MaxTractBytes, 4}} {
		b.Run(fmt.Sprintf("%dKiB/%dcallers", l.length>>10, l.callers), func(b *testing.B) {
			b.SetBytes(int64(l.length))
			b.ReportAllocs()
			run(b, mustOpenPath(b, filepath.Join(b.TempDir(), "0.disk"), Options{}), l)
		})
	}
}

func (l load) drive(b *testing.B, call func(number int, buf []byte) error) {
	var next atomic.Int64
	var group sync.WaitGroup
	b.ResetTimer()
	for range l.callers {
		group.Go(func() {
			buf := noise(0, l.length)
			for number := int(next.Add(1)); number <= b.N; number = int(next.Add(1)) {
				if err := call(number, buf); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	b.StopTimer()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "tracts/s")
}

func BenchmarkWrite(b *testing.B) {
	eachLoad(b, func(b *testing.B, d *Disk, l load) {
		l.drive(b, func(number int, buf []byte) error { return d.Write(tractOf(idOf(number), 0, buf), WriteOptions{}) })
	})
}

// BenchmarkRead shows what it costs that a read can be given up: a hand-off if its buffer is lent, and a copy too if not.
func BenchmarkRead(b *testing.B) {
	for _, way := range []struct {
		name string
		read func(d *Disk, id model.TractID, buf []byte) (int, []uint32, error)
	}{
		{"blocking", func(d *Disk, id model.TractID, buf []byte) (int, []uint32, error) { return d.Read(id, 0, buf, nil) }},
		{"lent", func(d *Disk, id model.TractID, buf []byte) (int, []uint32, error) {
			ctx, cancel := buffer.Lend(b.Context(), buf)
			defer cancel()
			return d.ReadContext(ctx, id, 0, buf)
		}},
		{"copied", func(d *Disk, id model.TractID, buf []byte) (int, []uint32, error) {
			return d.ReadContext(b.Context(), id, 0, buf)
		}},
	} {
		b.Run(way.name, func(b *testing.B) {
			eachLoad(b, func(b *testing.B, d *Disk, l load) {
				const count = 16
				must(b, writeMany(d, 0, count, l.length))
				l.drive(b, func(number int, buf []byte) error {
					_, _, err := way.read(d, idOf(number%count), buf)
					return err
				})
			})
		})
	}
}

// logTracts journals small tracts without writing their data.
func (c *committer) logTracts(first, count int) error {
	extents, err := c.disk.space.Allocate(int64(count), space.Ordinary)
	if err != nil {
		return err
	}
	var records []byte
	for i := range count {
		info := model.TractInfo{ID: idOf(first + i), Kind: model.WriteOnce, Length: buffer.Alignment}
		tract := format.NewTract(info, format.Slice(nil, extents, int64(i), 1), []uint32{0})
		records = (&format.Record{Type: format.Carry, Tract: tract}).Append(records)
	}
	liveBytes := c.index.LiveBytes() + int64(len(records))
	if err := c.growJournal(c.wantedBlocks(liveBytes), space.Ordinary); err != nil {
		return err
	}
	return c.log(records)
}

func heapBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkRestart reserves 4 KiB of the file system for each tract, and writes only the journal.
func BenchmarkRestart(b *testing.B) {
	const batchTracts = 5000
	path := filepath.Join(b.TempDir(), "0.disk")
	d, err := Open(path, Options{})
	must(b, err)
	for first := 0; first < *restartTracts; first += batchTracts {
		must(b, d.committer.submit(&request{exclusive: func(c *committer) error { return c.logTracts(first, batchTracts) }}))
	}
	must(b, d.Close())
	for b.Loop() {
		d, err = Open(path, Options{})
		must(b, err)
		must(b, errors.Join(d.Damage(), d.Close()))
	}
	b.ReportMetric(heapBytes()/float64(d.Usage().Tracts), "heap-B/tract")
}
