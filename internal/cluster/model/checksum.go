package model

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/crc32c"
)

// ChunkBytes is how much of a tract one checksum covers. Only a tract's last
// chunk may be shorter.
const ChunkBytes = 64 << 10

// Chunks returns the number of chunks in length bytes.
func Chunks(length int) int { return (length + ChunkBytes - 1) / ChunkBytes }

// AppendSums appends the checksum of each chunk of data, which lies at offset
// in the tract. Offset is a whole number of chunks.
func AppendSums(sums []uint32, id TractID, offset int, data []byte) []uint32 {
	for at := 0; at < len(data); at += ChunkBytes {
		sums = append(sums, chunkSum(id, offset+at, data[at:min(at+ChunkBytes, len(data))]))
	}
	return sums
}

// Verify checks data, which lies at offset in the tract, against one sum for
// each of its chunks. Its error wraps ErrCorrupt.
func Verify(id TractID, offset int, data []byte, sums []uint32) error {
	if len(sums) != Chunks(len(data)) {
		return fmt.Errorf("tract %s: %d checksums for %d bytes: %w", id, len(sums), len(data), base.ErrCorrupt)
	}
	for i, want := range sums {
		at := i * ChunkBytes
		if chunkSum(id, offset+at, data[at:min(at+ChunkBytes, len(data))]) != want {
			return fmt.Errorf("tract %s: checksum mismatch at byte %d: %w", id, offset+at, base.ErrCorrupt)
		}
	}
	return nil
}

// Verify checks that the tract is well formed and matches its checksums. Its
// error wraps ErrCorrupt.
func (t *Tract) Verify() error {
	offset := 0
	for _, piece := range t.Data {
		first, end := offset/ChunkBytes, Chunks(offset+len(piece))
		if offset%ChunkBytes != 0 || end > len(t.Sums) {
			return fmt.Errorf("tract %s: its pieces do not match its checksums: %w", t.ID, base.ErrCorrupt)
		}
		if err := Verify(t.ID, offset, piece, t.Sums[first:end]); err != nil {
			return err
		}
		offset += len(piece)
	}
	if offset != t.Length || offset > MaxTractBytes || len(t.Sums) != Chunks(offset) {
		return fmt.Errorf("tract %s: %d bytes and %d checksums for a length of %d: %w",
			t.ID, offset, len(t.Sums), t.Length, base.ErrCorrupt)
	}
	return nil
}

// chunkSum is the CRC32C of the chunk's name and then its bytes, so that a
// chunk which is intact but in the wrong place does not pass. Big-endian:
//
//	| table: 2 | blob: 16 | tract: 4 | shard: 1 | offset in the tract: 4 | the chunk |
func chunkSum(id TractID, offset int, chunk []byte) uint32 {
	var name [27]byte
	binary.BigEndian.PutUint16(name[0:], uint16(id.Table))
	copy(name[2:], id.Blob[:])
	binary.BigEndian.PutUint32(name[18:], uint32(id.Tract))
	name[22] = id.Shard
	binary.BigEndian.PutUint32(name[23:], uint32(offset))

	// The name is folded in here because crc32.Update would move it to the heap.
	castagnoli := crc32.MakeTable(crc32.Castagnoli)
	sum := ^uint32(0)
	for _, b := range name {
		sum = castagnoli[byte(sum)^b] ^ sum>>8
	}
	return crc32c.Update(^sum, chunk)
}
