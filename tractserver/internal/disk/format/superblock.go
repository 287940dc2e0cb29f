package format

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A superblock. The first 24 bytes keep their meaning in every version, so
// that a newer format can be told from noise. The CRC32C covers all after it.
//
//	 0 | magic: 12 | crc: 4 | length: 4 | version: 4 |
//	24 | cluster: 16 | disk: 8 | key: 8 |
//	56 | generation: 8 | tail: 8 | sealed: 8 | flags: 8 |
//	88 | first block: 8 | blocks: 8 | … for each extent of the journal
const (
	superblockMagic       = "FLATSTOREDSK"
	envelopeBytes         = 24
	superblockHeaderBytes = 88
	flagDamaged           = 1

	// MaxJournalExtents is how many extents a superblock can list.
	MaxJournalExtents = (SuperblockBytes - superblockHeaderBytes) / 16
	// MaxJournalBlocks lets two positions in a journal be compared by their low 32 bits.
	MaxJournalBlocks = 1<<31 - 1

	maxPosition = 1 << 62
)

// A Superblock names a disk and says where its journal is. A position counts
// the journal blocks written since the disk was formatted.
type Superblock struct {
	Cluster model.ClusterID
	Disk    tlt.DiskID
	// Format is stored as the version. It is 0 until the cluster's has risen above the first.
	Format model.Format
	// Key is random and never leaves the disk. Every batch repeats it, so neither
	// user data nor a batch from before the disk was reformatted can be mistaken
	// for a batch.
	Key uint64
	// Generation counts the writes of the superblock.
	Generation uint64
	// Tail is the position of the first block of Journal, where replay begins.
	Tail int64
	// Sealed is a position before which everything was flushed.
	Sealed int64
	// Damaged is set from when recovery finds damage until that is cleared.
	Damaged bool
	// Journal lists the journal's blocks in the order that they are written.
	Journal []Extent
}

// Encode returns the superblock as aligned whole blocks.
func (s *Superblock) Encode() []byte {
	length := superblockHeaderBytes + 16*len(s.Journal)
	blocks := buffer.Aligned(int(Blocks(length)) * BlockBytes)
	b := blocks[:copy(blocks, superblockMagic)]
	for _, field := range []uint32{0, uint32(length), uint32(s.Format.Number())} {
		b = binary.BigEndian.AppendUint32(b, field)
	}
	b = append(b, s.Cluster[:]...)
	var flags uint64
	if s.Damaged {
		flags = flagDamaged
	}
	for _, field := range []uint64{uint64(s.Disk), s.Key, s.Generation, uint64(s.Tail), uint64(s.Sealed), flags} {
		b = binary.BigEndian.AppendUint64(b, field)
	}
	for _, e := range s.Journal {
		b = binary.BigEndian.AppendUint64(b, uint64(e.Start))
		b = binary.BigEndian.AppendUint64(b, uint64(e.Blocks))
	}
	binary.BigEndian.PutUint32(b[12:], checksum(b[16:]))
	return blocks
}

// SuperblockLength returns the length of the superblock that b starts, or 0 if it starts none.
func SuperblockLength(b []byte) int {
	if len(b) < envelopeBytes || !bytes.HasPrefix(b, []byte(superblockMagic)) {
		return 0
	}
	if length := binary.BigEndian.Uint32(b[16:]); length >= envelopeBytes && length <= SuperblockBytes {
		return int(length)
	}
	return 0
}

// DecodeSuperblock reads what Encode wrote. Its error wraps base.ErrCorrupt or base.ErrNewerFormat.
func DecodeSuperblock(b []byte) (Superblock, error) {
	length := SuperblockLength(b)
	if length == 0 || length > len(b) || binary.BigEndian.Uint32(b[12:]) != checksum(b[16:length]) {
		return Superblock{}, corrupt("superblock fails its checksum")
	}
	version := binary.BigEndian.Uint32(b[20:])
	if version > uint32(Version) {
		return Superblock{}, fmt.Errorf("disk format %d: %w", version, base.ErrNewerFormat)
	}
	if version == 0 || length < superblockHeaderBytes || (length-superblockHeaderBytes)%16 != 0 {
		return Superblock{}, corrupt("superblock is malformed")
	}
	field := func(at int) uint64 { return binary.BigEndian.Uint64(b[at:]) }
	s := Superblock{
		Cluster: model.ClusterID(b[24:40]), Disk: tlt.DiskID(field(40)), Key: field(48), Generation: field(56),
		Tail: int64(field(64)), Sealed: int64(field(72)), Damaged: field(80) == flagDamaged,
	}
	if version > uint32(model.Format1) {
		s.Format = model.Format(version)
	}
	for at := superblockHeaderBytes; at < length; at += 16 {
		s.Journal = append(s.Journal, Extent{Start: int64(field(at)), Blocks: int64(field(at + 8))})
	}
	if field(80) > flagDamaged || !s.valid() {
		return Superblock{}, corrupt("superblock contradicts itself")
	}
	return s, nil
}

func (s *Superblock) valid() bool {
	for _, e := range s.Journal {
		if e.Start < JournalStart || e.Start > MaxBlocks || e.Blocks <= 0 || e.Blocks > MaxJournalBlocks {
			return false
		}
	}
	var end int64
	for _, e := range Sorted(s.Journal) {
		if e.Start < end {
			return false
		}
		end = e.End()
	}
	blocks := Total(s.Journal)
	return s.Disk != 0 && blocks > 0 && blocks <= MaxJournalBlocks &&
		0 <= s.Tail && s.Tail <= s.Sealed && s.Sealed < maxPosition && s.Sealed-s.Tail <= blocks
}

func checksum(b []byte) uint32 { return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) }

func corrupt(problem string) error { return fmt.Errorf("%s: %w", problem, base.ErrCorrupt) }
