// Package backup copies the metaserver's store to the data disks, as snapshots
// and the log between them, and reads it back from the disks alone.
// docs/internals/metaserver-format.md has the format and its invariants.
//
// shipper.go and session.go keep the backup up to date, and writer.go writes
// one stream in the format of tract.go. inventory.go and inventory_store.go
// record which streams exist. archive.go reads the backup for a restore, and
// check.go verifies it.
package backup

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/klauspost/compress/snappy"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const (
	formatVersion = 1
	// pieceBytes is the most of a stream that one tract holds.
	pieceBytes = 2 << 20
)

// A name is the GUID of a stream: a snapshot, or a run of the log. Big-endian, so that names sort by age:
//
//	| incarnation: 2 | index: 6 | 1 for a snapshot: 1 | random: 7 |
//
// The index is of an entry that the snapshot has, or of the one before the run.
type name tlt.GUID

const indexBits = 48

func newName(incarnation model.Incarnation, index uint64, snapshot bool) (n name) {
	binary.BigEndian.PutUint64(n[:], uint64(incarnation)<<indexBits|index)
	rand.Read(n[9:])
	if snapshot {
		n[8] = 1
	}
	return n
}

func (n name) incarnation() model.Incarnation {
	return model.Incarnation(binary.BigEndian.Uint16(n[:]))
}
func (n name) index() uint64    { return binary.BigEndian.Uint64(n[:]) % (1 << indexBits) }
func (n name) isSnapshot() bool { return n[8] == 1 }

func (n name) tract(number int) model.TractID {
	return model.TractID{Blob: tlt.GUID(n), Tract: int32(number), Table: tlt.Hot}
}

// A piece is the contents of one tract of a stream. It is a record of package codec:
//
//	1 safe, 2 index, 3 time, 4 data, compressed with Snappy
type piece struct {
	// safe is the revision up to which the collector was allowed to free deleted
	// data when this piece was written.
	safe kv.Revision
	// cut is set in the last piece of a snapshot, and of each addition to the log.
	cut
	data []byte
}

// A cut says that the log up to an index has every commit that returned before a time.
type cut struct {
	index uint64
	time  time.Time
}

func (p piece) encode() []byte {
	e := codec.NewEncoder(formatVersion)
	e.Uint(1, uint64(p.safe))
	e.Uint(2, p.index)
	e.Time(3, p.time)
	e.Bytes(4, snappy.Encode(nil, p.data))
	return e.Record()
}

func decodePiece(record []byte) (p piece, err error) {
	var compressed []byte
	d := codec.NewDecoder(record, formatVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			p.safe = kv.Revision(d.Uint())
		case 2:
			p.index = d.Uint()
		case 3:
			p.time = d.Time()
		case 4:
			compressed = d.Bytes()
		default:
			d.Unknown()
		}
	}
	if d.Err() != nil {
		return piece{}, d.Err()
	}
	if length, err := snappy.DecodedLen(compressed); err != nil || length > pieceBytes {
		return piece{}, fmt.Errorf("its data has a bad length: %w", base.ErrCorrupt)
	}
	if p.data, err = snappy.Decode(nil, compressed); err != nil {
		return piece{}, fmt.Errorf("%w: %w", base.ErrCorrupt, err)
	}
	return p, nil
}
