package index

import (
	"encoding/binary"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// inlineBytes holds the placement of one chunk in one extent.
const inlineBytes = 12

// An entry is 32 bytes and has no pointers, so the garbage collector skips the maps.
type entry struct {
	// counter is that of the stamp. The placement has the rest.
	counter uint64
	// placement is the placement if that fits, and else its offset in the arena.
	placement [inlineBytes]byte
	length    uint32
	// logged is the low bits of the position of the tract's latest record.
	logged  uint32
	extents uint16
	kind    model.Kind
	mutable bool
}

func (e *entry) placementBytes() int {
	return format.PlacementBytes(int(e.extents), int(e.length), e.mutable)
}

// info lacks the life and version of a mutable tract.
func (e *entry) info(id model.TractID) model.TractInfo {
	return model.TractInfo{ID: id, Kind: e.kind, Stamp: model.Stamp{Counter: e.counter}, Length: int(e.length)}
}

type shard struct {
	entries map[model.TractID]entry
	// arena holds the longer placements. Its bytes never change once appended,
	// so a slice of it stays good without a lock.
	arena        []byte
	garbageBytes int
}

// tract may return a slice of e.
func (s *shard) tract(id model.TractID, e *entry) format.Tract {
	n := e.placementBytes()
	if n <= inlineBytes {
		return format.Tract{TractInfo: e.info(id), Placement: e.placement[:n]}
	}
	t := format.Tract{TractInfo: e.info(id), Placement: s.arena[binary.BigEndian.Uint64(e.placement[:]):][:n]}
	t.CompleteStamp()
	return t
}

func (s *shard) info(id model.TractID, e *entry) model.TractInfo {
	if e.mutable {
		return s.tract(id, e).TractInfo
	}
	return e.info(id)
}

func (s *shard) put(t *format.Tract, position int64) {
	e := entry{
		counter: t.Stamp.Counter, length: uint32(t.Length), logged: uint32(position),
		extents: uint16(t.ExtentCount()), kind: t.Kind, mutable: t.ID.Mutable(),
	}
	if len(t.Placement) <= inlineBytes {
		copy(e.placement[:], t.Placement)
	} else {
		binary.BigEndian.PutUint64(e.placement[:], uint64(len(s.arena)))
		s.arena = append(s.arena, t.Placement...)
	}
	if s.entries == nil {
		s.entries = map[model.TractID]entry{}
	}
	s.entries[t.ID] = e
}

// discard accounts for an entry that has left the map, and rebuilds the arena
// once half of it is garbage.
func (s *shard) discard(e *entry) {
	if len(s.entries) == 0 {
		*s = shard{}
		return
	}
	n := e.placementBytes()
	if n <= inlineBytes {
		return
	}
	// Rebuilding visits every entry, so wait for enough garbage to pay for that.
	s.garbageBytes += n
	if s.garbageBytes < max(len(s.arena)/2, len(s.entries)) {
		return
	}
	arena := make([]byte, 0, len(s.arena)-s.garbageBytes)
	for id, e := range s.entries {
		if n := e.placementBytes(); n > inlineBytes {
			old := binary.BigEndian.Uint64(e.placement[:])
			binary.BigEndian.PutUint64(e.placement[:], uint64(len(arena)))
			arena, s.entries[id] = append(arena, s.arena[old:][:n]...), e
		}
	}
	s.arena, s.garbageBytes = arena, 0
}
