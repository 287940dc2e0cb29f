package space

import (
	"math/bits"

	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// A set holds disjoint extents and merges those that touch. Adding or taking
// an extent costs the same however many there are.
type set struct {
	blocks  int64
	byStart map[int64]member
	byEnd   map[int64]int64 // the start
	// classes[c] lists the starts of the extents of 2^c to 2^(c+1)-1 blocks.
	classes [63][]int64
}

type member struct {
	blocks int64
	slot   int // in its class
}

func newSet() *set { return &set{byStart: map[int64]member{}, byEnd: map[int64]int64{}} }

func classOf(blocks int64) int { return bits.Len64(uint64(blocks)) - 1 }

func (s *set) add(e format.Extent) {
	if start, ok := s.byEnd[e.Start]; ok {
		e = format.Extent{Start: start, Blocks: s.remove(start).Blocks + e.Blocks}
	}
	if _, ok := s.byStart[e.End()]; ok {
		e.Blocks += s.remove(e.End()).Blocks
	}
	s.insert(e)
}

func (s *set) insert(e format.Extent) {
	class := &s.classes[classOf(e.Blocks)]
	s.byStart[e.Start], s.byEnd[e.End()] = member{e.Blocks, len(*class)}, e.Start
	*class = append(*class, e.Start)
	s.blocks += e.Blocks
}

func (s *set) remove(start int64) format.Extent {
	m := s.byStart[start]
	class := &s.classes[classOf(m.blocks)]
	last := (*class)[len(*class)-1]
	(*class)[m.slot], s.byStart[last] = last, member{s.byStart[last].blocks, m.slot}
	*class = (*class)[:len(*class)-1]
	delete(s.byStart, start)
	delete(s.byEnd, start+m.blocks)
	s.blocks -= m.blocks
	return format.Extent{Start: start, Blocks: m.blocks}
}

// take removes at most limit blocks from the front of the extent at start.
func (s *set) take(start, limit int64) format.Extent {
	e := s.remove(start)
	if e.Blocks > limit {
		s.insert(format.Extent{Start: start + limit, Blocks: e.Blocks - limit})
		e.Blocks = limit
	}
	return e
}

// fit returns the start of one of the shortest extents with so many blocks. It
// looks at one extent of each class, and so may miss one that barely fits.
func (s *set) fit(blocks int64) (start int64, ok bool) {
	for _, class := range s.classes[classOf(blocks):] {
		if n := len(class); n > 0 && s.byStart[class[n-1]].blocks >= blocks {
			return class[n-1], true
		}
	}
	return 0, false
}

// longest returns the start of one of the longest extents. The set is not empty.
func (s *set) longest() int64 {
	c := len(s.classes) - 1
	for len(s.classes[c]) == 0 {
		c--
	}
	return s.classes[c][len(s.classes[c])-1]
}

// gather removes so many blocks, which the set has, in few extents.
func (s *set) gather(blocks int64) (extents []format.Extent) {
	for blocks > 0 {
		start, ok := s.fit(blocks)
		if !ok {
			start = s.longest()
		}
		e := s.take(start, blocks)
		extents, blocks = append(extents, e), blocks-e.Blocks
	}
	return extents
}
