package index

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// Tracts that differ only in Shard share a shard of the index, and so its arena.
func drawID(t *rapid.T) model.TractID {
	return model.TractID{Tract: rapid.Int32Range(0, 1).Draw(t, "tract"), Shard: rapid.Uint8Range(0, 5).Draw(t, "shard")}
}

func drawTract(t *rapid.T) format.Tract {
	info := model.TractInfo{ID: drawID(t), Length: rapid.IntRange(1, 3).Draw(t, "chunks") * model.ChunkBytes}
	extent := format.Extent{Start: rapid.Int64Range(format.DataStart, 1<<40).Draw(t, "start"), Blocks: format.Blocks(info.Length)}
	chunks := model.Chunks(info.Length)
	return format.NewTract(info, []format.Extent{extent}, rapid.SliceOfN(rapid.Uint32(), chunks, chunks).Draw(t, "sums"))
}

func TestIndexMatchesAMapAcrossCheckpoints(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x, want, stale := new(Index), map[model.TractID]format.Tract{}, map[model.TractID]bool{}
		position := int64(1<<32 - 5) // The stored bits wrap.
		x.BeginCheckpoint(position)
		apply := func(r format.Record) {
			x.Apply(&r, position)
			delete(stale, r.Tract.ID)
			position++
		}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				tract := drawTract(t)
				want[tract.ID] = tract
				apply(format.Record{Type: format.Put, Tract: tract})
			},
			"delete": func(t *rapid.T) {
				id := drawID(t)
				delete(want, id)
				apply(format.Record{Type: format.Delete, Tract: format.Tract{TractInfo: model.TractInfo{ID: id}}})
			},
			"begin": func(*rapid.T) {
				x.BeginCheckpoint(position)
				for id := range want {
					stale[id] = true
				}
			},
			"step": func(t *rapid.T) {
				x.AppendStale(nil, 100) // As if this batch had been refused.
				records, err := format.DecodeRecords(nil, x.AppendStale(nil, 100))
				if err != nil || (len(records) == 0) != (len(stale) == 0) {
					t.Fatalf("%d records for %d stale tracts, %v", len(records), len(stale), err)
				}
				for _, r := range records {
					apply(r)
				}
			},
			"": func(t *rapid.T) { compare(t, x, want, stale) },
		})
	})
}

func compare(t *rapid.T, x *Index, want map[model.TractID]format.Tract, stale map[model.TractID]bool) {
	var liveBytes, staleBytes int64
	for id, tract := range want {
		if got, ok := x.Get(id); !ok || got.TractInfo != tract.TractInfo || !bytes.Equal(got.Placement, tract.Placement) {
			t.Fatalf("got %+v, want %+v", got, tract)
		}
		n := int64(format.TractBytes(len(tract.Placement)))
		liveBytes += n
		if stale[id] {
			staleBytes += n
		}
	}
	if x.Tracts() != int64(len(want)) || x.LiveBytes() != liveBytes || x.StaleBytes() != staleBytes {
		t.Fatalf("got %d tracts, %d live and %d stale bytes; want %d, %d and %d",
			x.Tracts(), x.LiveBytes(), x.StaleBytes(), len(want), liveBytes, staleBytes)
	}
}
