package index

import "github.com/flatstore/flatstore/tractserver/internal/disk/format"

// BeginCheckpoint marks every tract and named value as stale: yet to be
// rewritten by the checkpoint. Position is after every record applied so far.
func (x *Index) BeginCheckpoint(position int64) {
	x.checkpoint, x.staleBytes, x.carried = position, x.liveBytes, 0
}

// Checkpoint returns the position at which the latest checkpoint began.
func (x *Index) Checkpoint() int64 { return x.checkpoint }

// StaleBytes returns the length of the records that the checkpoint has yet to write.
func (x *Index) StaleBytes() int64 { return x.staleBytes }

func (x *Index) stale(logged uint32) bool { return int32(logged-uint32(x.checkpoint)) < 0 }

// AppendStale appends records that rewrite stale tracts and values, until b has
// enoughBytes or none is left. They stop being stale when the records are
// applied. It may run concurrently with calls that only read.
func (x *Index) AppendStale(b []byte, enoughBytes int) []byte {
	for name, v := range x.named {
		if len(b) < enoughBytes && x.stale(v.logged) {
			b = (&format.Record{Type: format.Set, Name: name, Value: v.value}).Append(b)
		}
	}
	for i := x.carried; i < Shards && len(b) < enoughBytes; i++ {
		// Advance past a shard only when it yields no records: those that were just
		// appended may never be applied.
		before := len(b)
		b = x.appendStaleShard(b, enoughBytes, &x.shards[i])
		if len(b) == before && i == x.carried {
			x.carried++
		}
	}
	return b
}

func (x *Index) appendStaleShard(b []byte, enoughBytes int, s *shard) []byte {
	for id, e := range s.entries {
		if len(b) >= enoughBytes {
			break
		}
		if x.stale(e.logged) {
			b = (&format.Record{Type: format.Carry, Tract: s.tract(id, &e)}).Append(b)
		}
	}
	return b
}
