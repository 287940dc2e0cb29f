package format

import (
	"bytes"
	"encoding/binary"
)

// A batch starts on a fresh block and is padded with zeros to the next. The
// CRC32C covers all after it, up to the padding.
//
//	 0 | magic: 4 | crc: 4 | key: 8 | position: 8 | generation: 8 |
//	32 | checkpoint: 8 | length of the records: 4 | records … |
const (
	batchMagic       = "FSJB"
	batchHeaderBytes = 44

	// MaxBatchBlocks is the length of the longest batch.
	MaxBatchBlocks = 8 << 20 / BlockBytes
)

// A Batch is the records that one flush commits.
type Batch struct {
	// Position is the batch's sequence number, and says how much of the journal
	// had been flushed when it was written: everything before it.
	Position int64
	// Generation is that of the superblock under which the batch was written.
	Generation uint64
	// Checkpoint is the position at which the latest checkpoint began.
	Checkpoint int64
	Records    []byte
}

// BatchBlocks returns the length of a batch with so many bytes of records.
func BatchBlocks(recordBytes int) int64 { return Blocks(batchHeaderBytes + recordBytes) }

// End returns the position of the next batch.
func (b *Batch) End() int64 { return b.Position + BatchBlocks(len(b.Records)) }

// Encode fills blocks, whose length BatchBlocks gives.
func (b *Batch) Encode(blocks []byte, key uint64) {
	out := blocks[:copy(blocks, batchMagic)+4]
	for _, field := range []uint64{key, uint64(b.Position), b.Generation, uint64(b.Checkpoint)} {
		out = binary.BigEndian.AppendUint64(out, field)
	}
	out = binary.BigEndian.AppendUint32(out, uint32(len(b.Records)))
	out = append(out, b.Records...)
	binary.BigEndian.PutUint32(out[4:], checksum(out[8:]))
	clear(blocks[len(out):])
}

// PeekBatch returns the length in blocks of the batch that b starts, or 0 if
// it starts none with this key and position.
func PeekBatch(b []byte, key uint64, position int64) int64 {
	if len(b) < batchHeaderBytes || !bytes.HasPrefix(b, []byte(batchMagic)) ||
		binary.BigEndian.Uint64(b[8:]) != key || binary.BigEndian.Uint64(b[16:]) != uint64(position) {
		return 0
	}
	if blocks := BatchBlocks(int(binary.BigEndian.Uint32(b[40:]))); blocks <= MaxBatchBlocks {
		return blocks
	}
	return 0
}

// DecodeBatch reports whether b starts with an intact batch of this key and
// position. The batch's records are a slice of b.
func DecodeBatch(b []byte, key uint64, position int64) (Batch, bool) {
	if PeekBatch(b, key, position) == 0 {
		return Batch{}, false
	}
	end := batchHeaderBytes + int(binary.BigEndian.Uint32(b[40:]))
	if end > len(b) || binary.BigEndian.Uint32(b[4:]) != checksum(b[8:end]) {
		return Batch{}, false
	}
	batch := Batch{
		Position:   position,
		Generation: binary.BigEndian.Uint64(b[24:]),
		Checkpoint: int64(binary.BigEndian.Uint64(b[32:])),
		Records:    b[batchHeaderBytes:end],
	}
	return batch, 0 <= batch.Checkpoint && batch.Checkpoint <= position
}
