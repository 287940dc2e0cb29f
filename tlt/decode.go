package tlt

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
)

// UnmarshalBinary decodes what MarshalBinary wrote, using memory in proportion
// to the size of data. It returns [ErrCorrupt] or [ErrNewerFormat], and leaves
// the table as it was, if it cannot.
func (t *Table) UnmarshalBinary(data []byte) error {
	d := newDecoder(tableMagic, data)
	fits := d.reserveRows(d.length)
	if !fits {
		return d.err
	}
	rows := make([]Row, d.length)
	for i := 0; i < len(rows) && d.err == nil; i++ {
		rows[i] = d.row(i)
	}
	if err := d.finish(); err != nil {
		return err
	}
	*t = Table{ID: d.table, Epoch: d.epoch, Width: d.width, Data: d.needed, Rows: rows}
	return nil
}

// A decoder keeps its first error. After that it reads only zeros.
type decoder struct {
	header
	data    []byte
	err     error
	disks   []DiskID
	since   Epoch
	backing []Slot
}

// newDecoder verifies the checksum, and reads all that precedes the body.
func newDecoder(magic string, data []byte) *decoder {
	d := &decoder{}
	d.data, d.err = unwrap(magic, data)
	d.table = TableID(d.number("table id", math.MaxUint16))
	d.epoch = Epoch(d.number("epoch", math.MaxUint64))
	shape := int(d.number("shape", math.MaxUint16))
	d.width, d.needed = shape&0xff, shape>>8
	d.length = int(d.number("length", maxLength))
	d.fail(d.check())
	d.since = d.epoch
	d.readDisks()
	return d
}

// unwrap returns what lies between the format and the checksum.
func unwrap(magic string, data []byte) ([]byte, error) {
	rest, ok := bytes.CutPrefix(data, []byte(magic))
	if !ok {
		return nil, corrupt("it does not start with %q", magic)
	}
	if len(rest) < 1+checksumBytes {
		return nil, corrupt("it is only %d bytes long", len(data))
	}
	// The format comes first, because a later one may be checksummed otherwise.
	switch format := rest[0]; {
	case format > formatVersion:
		return nil, fmt.Errorf("%w: %d, and this release reads up to %d", ErrNewerFormat, format, formatVersion)
	case format != formatVersion:
		return nil, corrupt("there is no format %d", format)
	}
	end := len(data) - checksumBytes
	if checksum(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return nil, corrupt("its checksum does not match")
	}
	return rest[1 : len(rest)-checksumBytes], nil
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

func (d *decoder) number(name string, most uint64) uint64 {
	if d.err != nil {
		return 0
	}
	value, size := binary.Uvarint(d.data)
	switch {
	case size <= 0:
		d.err = corrupt("%s is cut short or overflows", name)
	case value > most:
		d.err = corrupt("%s is %d, over the limit of %d", name, value, most)
	default:
		d.data = d.data[size:]
		return value
	}
	return 0
}

// holds reports whether the rest of the input has room for count items, and
// fails if not. It precedes every allocation whose size the input chooses.
func (d *decoder) holds(count int, name string, bytesEach int) bool {
	if count > len(d.data)/bytesEach {
		d.fail(corrupt("%d %s cannot fit in %d bytes", count, name, len(d.data)))
	}
	return d.err == nil
}

func (d *decoder) readDisks() {
	count := int(d.number("disk count", math.MaxInt32))
	fits := d.holds(count, "disks", diskIDBytes)
	if !fits {
		return
	}
	d.disks = make([]DiskID, count)
	var previous DiskID
	for i := range d.disks {
		disk := DiskID(binary.BigEndian.Uint64(d.data))
		if disk <= previous {
			d.fail(corrupt("disk id %v is zero or out of order", disk))
			return
		}
		d.disks[i], previous, d.data = disk, disk, d.data[diskIDBytes:]
	}
}

// reserveRows allocates one array for the slots of count rows, if the input
// can hold that many.
func (d *decoder) reserveRows(count int) bool {
	fits := d.holds(count, "rows", 2+d.width)
	if !fits {
		return false
	}
	d.backing = make([]Slot, count*d.width)
	return true
}

func (d *decoder) row(index int) Row {
	row := Row{Version: d.pastEpoch("age of a row")}
	row.Slots, d.backing = d.backing[:d.width:d.width], d.backing[d.width:]
	pending := d.number("pending count", maxPendingSlots)
	for column := range row.Slots {
		row.Slots[column] = d.slot(uint8(column), false)
	}
	for range pending {
		column := d.number("column", maxWidth-1)
		row.Slots = append(row.Slots, d.slot(uint8(column), true))
	}
	d.fail(d.checkRow(index, row))
	return row
}

func (d *decoder) slot(column uint8, pending bool) Slot {
	code := d.number("disk of a slot", math.MaxUint64)
	if code/2 >= uint64(len(d.disks)) {
		d.fail(corrupt("a slot names disk %d of a list of %d", code/2, len(d.disks)))
		return Slot{}
	}
	state := Current
	if code%2 == 1 {
		state = SlotState(d.number("state", math.MaxUint8))
		d.since = d.pastEpoch("age of a slot")
	}
	return Slot{Disk: d.disks[code/2], Since: d.since, Column: column, State: state, Pending: pending}
}

func (d *decoder) pastEpoch(name string) Epoch {
	return d.epoch - Epoch(d.number(name, uint64(d.epoch)))
}

func (d *decoder) finish() error {
	if len(d.data) > 0 {
		d.fail(corrupt("%d bytes follow the last row", len(d.data)))
	}
	return d.err
}
