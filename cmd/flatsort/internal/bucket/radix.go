package bucket

import (
	"bytes"
	"slices"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
)

// The sort moves an entry of one word in place of each record:
//
//	| 5 bytes of the record: 40 bits | its index: 24 bits |
const (
	indexBits   = 24
	indexMask   = 1<<indexBits - 1
	prefixBytes = 5
	digitBits   = 10
	digitMask   = 1<<digitBits - 1
	digits      = 8 * prefixBytes / digitBits

	// Comparing is quicker than counting for a few records, or for ones that agree so far.
	minRadixRecords = 64
	maxRadixDepth   = 40

	// MaxRecords is the most that a sub-bucket can hold.
	MaxRecords = 1 << indexBits
	// ScratchBytes is what sorting a sub-bucket needs for each of its records.
	ScratchBytes = 16
)

// A radixSorter sorts one sub-bucket at a time.
type radixSorter struct {
	recordBytes    int
	records        []byte
	entries, spare []uint64
}

// sort copies the records of src to dst, in order.
func (s *radixSorter) sort(dst, src []byte) {
	count := len(src) / s.recordBytes
	if len(s.entries) < count {
		s.entries, s.spare = make([]uint64, count), make([]uint64, count)
	}
	s.records = src
	entries := s.entries[:count]
	for i := range entries {
		entries[i] = uint64(i)
	}
	s.sortFrom(entries, 0)
	for _, entry := range entries {
		dst = dst[copy(dst, s.record(entry)):]
	}
}

func (s *radixSorter) record(entry uint64) []byte {
	start := int(entry&indexMask) * s.recordBytes
	return s.records[start : start+s.recordBytes]
}

// sortFrom sorts entries whose records agree in their first depth bytes.
func (s *radixSorter) sortFrom(entries []uint64, depth int) {
	if depth >= s.recordBytes {
		return
	}
	if len(entries) < minRadixRecords || depth >= maxRadixDepth {
		slices.SortFunc(entries, func(a, b uint64) int { return bytes.Compare(s.record(a)[depth:], s.record(b)[depth:]) })
		return
	}
	for i, entry := range entries {
		entries[i] = record.Prefix(s.record(entry)[depth:])&^indexMask | entry&indexMask
	}
	sortByPrefix(entries, s.spare[:len(entries)])
	for start := 0; start < len(entries); {
		end := start + 1
		for end < len(entries) && entries[end]^entries[start] <= indexMask {
			end++
		}
		if end-start > 1 {
			s.sortFrom(entries[start:end], depth+prefixBytes)
		}
		start = end
	}
}

// sortByPrefix takes the least significant digit first, and passes over those that do not vary.
func sortByPrefix(entries, spare []uint64) {
	var counts [digits][1 << digitBits]uint32
	for _, entry := range entries {
		counts[0][entry>>indexBits&digitMask]++
		counts[1][entry>>(indexBits+digitBits)&digitMask]++
		counts[2][entry>>(indexBits+2*digitBits)&digitMask]++
		counts[3][entry>>(indexBits+3*digitBits)]++
	}
	from, to := entries, spare
	for digit := range digits {
		places, shift := &counts[digit], uint(indexBits+digit*digitBits)&63
		if int(places[from[0]>>shift&digitMask]) == len(from) {
			continue
		}
		var place uint32
		for value, count := range places {
			places[value], place = place, place+count
		}
		for _, entry := range from {
			value := entry >> shift & digitMask
			to[places[value]] = entry
			places[value]++
		}
		from, to = to, from
	}
	if &from[0] != &entries[0] {
		copy(entries, from)
	}
}
