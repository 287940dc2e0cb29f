package tlt

import (
	"encoding/binary"
	"hash/crc32"
	"iter"
	"maps"
	"slices"
)

// A table and a share are encoded alike. Fields are unsigned varints unless a
// size is given, and those of fixed size are big-endian.
//
//	+-----------+------------+----------+-------+-------+--------+
//	| magic (4) | format (1) | table id | epoch | shape | length |
//	+-----------+------------+----------+-------+-------+--------+
//	| disk count | disk id (8) ..., ascending                    |
//	+------------+-----------------------------------------------+
//	| body: see Table.MarshalBinary and Share.MarshalBinary      |
//	+------------------------------------------------------------+
//	| CRC32C of all that precedes it (4)                         |
//	+------------------------------------------------------------+
//
// The shape is the width, plus 256 × the number of data columns in a cell.
//
// A row has one slot for each column, in order, and then its pending slots:
//
//	+-----------------+---------------+----------+--------------------+
//	| epoch - version | pending count | slot ... | (column, slot) ... |
//	+-----------------+---------------+----------+--------------------+
//
// A slot names its disk by its place in the list above. It has the short form
// if it is current and has the same Since as the slot encoded before it, in
// whichever row. Before the first slot, that value is the epoch.
//
//	+----------+        +--------------+-------+---------------+
//	| disk × 2 |   or   | disk × 2 + 1 | state | epoch - since |
//	+----------+        +--------------+-------+---------------+
const (
	tableMagic    = "FTLT"
	shareMagic    = "FTLS"
	formatVersion = 1

	diskIDBytes   = 8
	checksumBytes = 4
)

func checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

// MarshalBinary encodes the table, in about two bytes for each slot and two for
// each row. Equal tables give equal bytes. It returns [ErrCorrupt] for a table
// that is not well formed.
func (t *Table) MarshalBinary() ([]byte, error) {
	// The body is every row, in order:
	//
	//	+---------+
	//	| row ... |
	//	+---------+
	e, err := newEncoder(tableMagic, header{t.ID, t.Epoch, t.Width, t.Data, len(t.Rows)}, slices.All(t.Rows))
	if err != nil {
		return nil, err
	}
	for _, row := range t.Rows {
		e.row(row)
	}
	return e.finish(), nil
}

type encoder struct {
	header
	data   []byte
	places map[DiskID]uint64
	since  Epoch
}

// newEncoder checks the rows, and writes all that precedes the body.
func newEncoder(magic string, h header, rows iter.Seq2[int, Row]) (*encoder, error) {
	if err := h.check(); err != nil {
		return nil, err
	}
	e := &encoder{header: h, places: make(map[DiskID]uint64), since: h.epoch}
	for index, row := range rows {
		if err := h.checkRow(index, row); err != nil {
			return nil, err
		}
		for _, slot := range row.Slots {
			e.places[slot.Disk] = 0
		}
	}
	e.data = append([]byte(magic), formatVersion)
	e.numbers(uint64(h.table), uint64(h.epoch), uint64(h.needed<<8|h.width), uint64(h.length), uint64(len(e.places)))
	for place, disk := range slices.Sorted(maps.Keys(e.places)) {
		e.places[disk] = uint64(place)
		e.data = binary.BigEndian.AppendUint64(e.data, uint64(disk))
	}
	return e, nil
}

func (e *encoder) numbers(values ...uint64) {
	for _, value := range values {
		e.data = binary.AppendUvarint(e.data, value)
	}
}

func (e *encoder) row(row Row) {
	e.numbers(uint64(e.epoch-row.Version), uint64(len(row.Slots)-e.width))
	for _, slot := range row.Slots {
		if slot.Pending {
			e.numbers(uint64(slot.Column))
		}
		short := 2 * e.places[slot.Disk]
		if slot.State == Current && slot.Since == e.since {
			e.numbers(short)
		} else {
			e.numbers(short+1, uint64(slot.State), uint64(e.epoch-slot.Since))
			e.since = slot.Since
		}
	}
}

func (e *encoder) finish() []byte { return binary.BigEndian.AppendUint32(e.data, checksum(e.data)) }
