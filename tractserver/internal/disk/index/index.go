// Package index is the in-memory index of a disk's tracts and named values. It
// is rebuilt from the journal at each start.
package index

import (
	"bytes"
	"encoding/binary"
	"iter"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

const (
	shardBits = 12
	// Shards is the number of parts in which an index is listed.
	Shards = 1 << shardBits
)

// An Index has no lock of its own. The zero value is empty and ready to use.
type Index struct {
	shards [Shards]shard
	named  map[string]namedValue

	markers, unreadable tractSet

	tracts, blocks, liveBytes int64
	backupBlocks              int64
	tableBlocks               map[tlt.TableID]int64

	// An item last logged before the position checkpoint is stale: the checkpoint
	// has yet to rewrite it.
	checkpoint int64
	staleBytes int64
	// carried counts the shards that are known to have nothing stale.
	carried int
}

type namedValue struct {
	value  []byte
	logged uint32
}

func (x *Index) shardOf(id model.TractID) *shard {
	const golden = 0x9e3779b97f4a7c15
	hash := binary.BigEndian.Uint64(id.Blob[:8])*golden ^ binary.BigEndian.Uint64(id.Blob[8:])
	hash = (hash ^ hash>>32 + uint64(id.Tract)) * golden
	return &x.shards[hash>>(64-shardBits)]
}

// Stat describes a tract.
func (x *Index) Stat(id model.TractID) (model.TractInfo, bool) {
	s := x.shardOf(id)
	e, ok := s.entries[id]
	if !ok {
		return model.TractInfo{}, false
	}
	return s.info(id, &e), true
}

// Get returns a tract. Later changes to the index do not affect the result.
func (x *Index) Get(id model.TractID) (format.Tract, bool) {
	s := x.shardOf(id)
	e, ok := s.entries[id]
	return s.tract(id, &e), ok
}

// AppendShard appends the tracts of one shard. A tract is always in the same one.
func (x *Index) AppendShard(tracts []model.TractInfo, shard int) []model.TractInfo {
	for id, e := range x.shards[shard].entries {
		tracts = append(tracts, x.shards[shard].info(id, &e))
	}
	return tracts
}

// All yields every tract, valid until the next, and the low bits of the
// position of its latest record.
func (x *Index) All() iter.Seq2[*format.Tract, uint32] {
	return func(yield func(*format.Tract, uint32) bool) {
		var t format.Tract
		var id model.TractID
		var e entry
		for i := range x.shards {
			for id, e = range x.shards[i].entries {
				t = x.shards[i].tract(id, &e)
				if !yield(&t, e.logged) {
					return
				}
			}
		}
	}
}

// Named returns a copy of the named values.
func (x *Index) Named() map[string][]byte {
	values := make(map[string][]byte, len(x.named))
	for name, v := range x.named {
		values[name] = bytes.Clone(v.value)
	}
	return values
}

// NamedBytes returns what a name adds to LiveBytes.
func (x *Index) NamedBytes(name string) int {
	if v, ok := x.named[name]; ok {
		return format.NamedBytes(name, v.value)
	}
	return 0
}

// Tracts returns the number of tracts.
func (x *Index) Tracts() int64 { return x.tracts }

// Blocks returns the number of blocks that tracts hold.
func (x *Index) Blocks() int64 { return x.blocks }

// TableBlocks returns the number of blocks that the tracts of one table hold.
func (x *Index) TableBlocks(table tlt.TableID) int64 { return x.tableBlocks[table] }

// BackupBlocks returns the number of blocks that the catalog's backup takes.
func (x *Index) BackupBlocks() int64 { return x.backupBlocks }

// LiveBytes returns the length of the records of a whole checkpoint.
func (x *Index) LiveBytes() int64 { return x.liveBytes }

// Apply makes the change of a record in the batch at position. It keeps none of the record's memory.
func (x *Index) Apply(r *format.Record, position int64) {
	switch r.Type {
	case format.Put, format.Carry, format.Delete:
		x.applyTract(r, position)
	case format.Set, format.Unset:
		x.applyNamed(r, position)
	}
}

func (x *Index) applyTract(r *format.Record, position int64) {
	t := &r.Tract
	s := x.shardOf(t.ID)
	old, existed := s.entries[t.ID]
	if existed && old.kind == model.Ruined {
		delete(x.markers, t.ID)
	}
	if r.Type == format.Delete {
		delete(s.entries, t.ID)
	} else {
		s.put(t, position)
		if t.Kind == model.Ruined {
			x.markers.add(t.ID)
		}
		x.count(t.ID.Table, t.Kind, 1, t.Length)
		x.liveBytes += int64(format.TractBytes(len(t.Placement)))
	}
	if existed {
		s.discard(&old)
		x.count(t.ID.Table, old.kind, -1, int(old.length))
		x.forget(format.TractBytes(old.placementBytes()), old.logged)
	}
}

// count adds (sign 1) or removes (sign -1) a tract.
func (x *Index) count(table tlt.TableID, kind model.Kind, sign int64, length int) {
	if x.tableBlocks == nil {
		x.tableBlocks = map[tlt.TableID]int64{}
	}
	x.tracts += sign
	x.blocks += sign * format.Blocks(length)
	x.tableBlocks[table] += sign * format.Blocks(length)
	if kind == model.Backup {
		x.backupBlocks += sign * format.Blocks(length)
	}
}

func (x *Index) applyNamed(r *format.Record, position int64) {
	if old, ok := x.named[r.Name]; ok {
		delete(x.named, r.Name)
		x.forget(format.NamedBytes(r.Name, old.value), old.logged)
	}
	if r.Type == format.Unset {
		return
	}
	if x.named == nil {
		x.named = map[string]namedValue{}
	}
	x.named[r.Name] = namedValue{append([]byte{}, r.Value...), uint32(position)}
	x.liveBytes += int64(format.NamedBytes(r.Name, r.Value))
}

func (x *Index) forget(recordBytes int, logged uint32) {
	x.liveBytes -= int64(recordBytes)
	if x.stale(logged) {
		x.staleBytes -= int64(recordBytes)
	}
}
