package tlt

import (
	"maps"
	"slices"
)

// A Share is the rows of a table that one disk is in. Each disk stores its
// share, so that the table can be rebuilt from the disks.
type Share struct {
	Table TableID
	// Epoch, Width, Data and Length are those of the whole table.
	Epoch               Epoch
	Width, Data, Length int
	// Rows is keyed by index in the table.
	Rows map[int]Row
}

// Share returns the rows in which a disk has a slot, pending or not. They are
// copies, so that a share does not keep the whole table in memory.
func (t *Table) Share(disk DiskID) *Share {
	share := &Share{Table: t.ID, Epoch: t.Epoch, Width: t.Width, Data: t.Data, Length: len(t.Rows), Rows: make(map[int]Row)}
	for i, row := range t.Rows {
		if _, ok := row.Slot(disk); ok {
			share.Rows[i] = Row{Version: row.Version, Slots: slices.Clone(row.Slots)}
		}
	}
	return share
}

// MarshalBinary encodes the share. Equal shares give equal bytes. It returns
// [ErrCorrupt] for a share that is not well formed.
func (s *Share) MarshalBinary() ([]byte, error) {
	// The body is the rows in order of index. Each follows the number of the
	// table's rows that were skipped to reach it:
	//
	//	+-----------+--------------------+
	//	| row count | (skipped, row) ... |
	//	+-----------+--------------------+
	e, err := newEncoder(shareMagic, header{s.Table, s.Epoch, s.Width, s.Data, s.Length}, maps.All(s.Rows))
	if err != nil {
		return nil, err
	}
	e.numbers(uint64(len(s.Rows)))
	next := 0
	for _, index := range slices.Sorted(maps.Keys(s.Rows)) {
		e.numbers(uint64(index - next))
		e.row(s.Rows[index])
		next = index + 1
	}
	return e.finish(), nil
}

// UnmarshalBinary decodes what MarshalBinary wrote, using memory in proportion
// to the size of data. It returns [ErrCorrupt] or [ErrNewerFormat], and leaves
// the share as it was, if it cannot.
func (s *Share) UnmarshalBinary(data []byte) error {
	d := newDecoder(shareMagic, data)
	count := int(d.number("row count", uint64(d.length)))
	fits := d.reserveRows(count)
	if !fits {
		return d.err
	}
	rows := make(map[int]Row, count)
	for next := 0; len(rows) < count && d.err == nil; next++ {
		next += int(d.number("gap between rows", uint64(d.length-next)))
		rows[next] = d.row(next)
	}
	if err := d.finish(); err != nil {
		return err
	}
	*s = Share{Table: d.table, Epoch: d.epoch, Width: d.width, Data: d.needed, Length: d.length, Rows: rows}
	return nil
}
