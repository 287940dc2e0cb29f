package remote

import (
	"bytes"
	"context"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// An instantDisk takes no time, so that only the wire is measured.
type instantDisk struct {
	wire.Disk
	data []byte
	sums []uint32
}

func (instantDisk) WriteTract(context.Context, *model.Tract, wire.WriteOptions) error { return nil }

func (d instantDisk) ReadTract(_ context.Context, _ model.TractID, _ int, buf []byte) (wire.Reading, error) {
	return wire.Reading{Bytes: copy(buf, d.data), Sums: d.sums}, nil
}

// measure runs callers at once for each processor, or one in all if callers is 0. Each has a buffer of its own.
func measure(b *testing.B, name string, callers, bufBytes int, call func(buf []byte) error) {
	b.Run(name, func(b *testing.B) {
		b.ReportAllocs()
		b.SetBytes(int64(bufBytes))
		if callers == 0 {
			for buf := make([]byte, bufBytes); b.Loop(); {
				must(b, call(buf))
			}
			return
		}
		b.SetParallelism(callers)
		b.RunParallel(func(pb *testing.PB) {
			for buf := make([]byte, bufBytes); pb.Next(); {
				if err := call(buf); err != nil {
					b.Error(err)
				}
			}
		})
	})
}

func BenchmarkCatalogRead(b *testing.B) {
	for name, plaintext := range modes() {
		network := newNetwork(b, plaintext)
		leader := network.Leader([]string{hostMeta(b, network, newMeta()).address}, "", nil)
		kvtest.Put(b, leader, "key", string(make([]byte, 200)))
		query, ctx := kv.Query{Keys: [][]byte{[]byte("key")}}, b.Context()
		read := func([]byte) error {
			_, err := leader.Read(ctx, query)
			return err
		}
		measure(b, name+"/Alone", 0, 0, read)
		measure(b, name+"/Crowd", 16, 0, read)
	}
}

func BenchmarkSmallTract(b *testing.B) { benchmarkTract(b, 4<<10, 16) }
func BenchmarkWholeTract(b *testing.B) { benchmarkTract(b, model.MaxTractBytes, 1) }

func benchmarkTract(b *testing.B, length, callers int) {
	tract, ctx := newTract(1, length), b.Context()
	for name, plaintext := range modes() {
		disk := dialDisk(b, plaintext, instantDisk{data: bytes.Join(tract.Data, nil), sums: tract.Sums})
		measure(b, name+"/Write", callers, length, func([]byte) error { return disk.WriteTract(ctx, tract, wire.WriteOptions{}) })
		measure(b, name+"/Read", callers, length, func(buf []byte) error {
			_, err := disk.ReadTract(ctx, tract.ID, 0, buf)
			return err
		})
	}
}
