package format

import (
	"encoding/binary"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A Type says what a record does. The values are stored.
type Type uint8

// A record is its type and then, with id = | table: 2 | blob: 16 | tract: 4 | shard: 1 |:
//
//	Put, Carry   | id: 23 | kind: 1 | stamp's counter: 8 | length: 4 | extents: 2 | placement |
//	Delete       | id: 23 |
//	Set, Unset,
//	Void         | length of name: 4 | length of value: 4 | name | value |
const (
	// Put stores a tract whose data shares the batch's flush.
	Put Type = 1
	// Carry is a checkpoint's copy of a Put. Its data was flushed long ago.
	Carry Type = 2
	// Delete removes a tract.
	Delete Type = 3
	// Set stores a named value.
	Set Type = 4
	// Unset removes a named value.
	Unset Type = 5
	// Void cancels records of the batch just before. Its value is their
	// numbers, from 0, in 4 bytes each. It is alone in its batch.
	Void Type = 6
)

const (
	// DeleteBytes is the length of a Delete record.
	DeleteBytes = 24

	tractHeaderBytes = DeleteBytes + 15
	namedHeaderBytes = 9
)

// A Record is one change. Its type says which fields it uses.
type Record struct {
	Type  Type
	Tract Tract
	Name  string
	Value []byte
}

// TractBytes returns the length of a Put or Carry record.
func TractBytes(placementBytes int) int { return tractHeaderBytes + placementBytes }

// NamedBytes returns the length of a Set or Unset record.
func NamedBytes(name string, value []byte) int { return namedHeaderBytes + len(name) + len(value) }

// Append appends the encoded record to b.
func (r *Record) Append(b []byte) []byte {
	b = append(b, byte(r.Type))
	if r.Type >= Set {
		b = binary.BigEndian.AppendUint32(b, uint32(len(r.Name)))
		b = binary.BigEndian.AppendUint32(b, uint32(len(r.Value)))
		return append(append(b, r.Name...), r.Value...)
	}
	t := &r.Tract
	b = append(binary.BigEndian.AppendUint16(b, uint16(t.ID.Table)), t.ID.Blob[:]...)
	b = append(binary.BigEndian.AppendUint32(b, uint32(t.ID.Tract)), t.ID.Shard)
	if r.Type == Delete {
		return b
	}
	b = binary.BigEndian.AppendUint64(append(b, byte(t.Kind)), t.Stamp.Counter)
	b = binary.BigEndian.AppendUint32(b, uint32(t.Length))
	b = binary.BigEndian.AppendUint16(b, uint16(t.ExtentCount()))
	return append(b, t.Placement...)
}

// DecodeRecords appends the records in b, which they share memory with. If one
// is malformed it returns those before it, and an error that wraps base.ErrCorrupt.
func DecodeRecords(records []Record, b []byte) ([]Record, error) {
	for len(b) > 0 {
		r := Record{Type: Type(b[0])}
		var length int
		switch r.Type {
		case Put, Carry:
			length = r.decodeTract(b)
		case Delete:
			length = r.decodeID(b)
		case Set, Unset, Void:
			length = r.decodeNamed(b)
		}
		if length == 0 {
			return records, corrupt("journal record is malformed")
		}
		records, b = append(records, r), b[length:]
	}
	return records, nil
}

// The decoders return the length of the record, or 0 if it is malformed.

func (r *Record) decodeID(b []byte) int {
	if len(b) < DeleteBytes {
		return 0
	}
	r.Tract.ID = model.TractID{
		Table: tlt.TableID(binary.BigEndian.Uint16(b[1:])), Blob: tlt.GUID(b[3:19]),
		Tract: int32(binary.BigEndian.Uint32(b[19:])), Shard: b[23],
	}
	return DeleteBytes
}

func (r *Record) decodeTract(b []byte) int {
	if len(b) < tractHeaderBytes {
		return 0
	}
	r.decodeID(b)
	t := &r.Tract
	t.Kind, t.Stamp.Counter = model.Kind(b[24]), binary.BigEndian.Uint64(b[25:])
	t.Length = int(binary.BigEndian.Uint32(b[33:]))
	end := TractBytes(PlacementBytes(int(binary.BigEndian.Uint16(b[37:])), t.Length, t.ID.Mutable()))
	if end > len(b) {
		return 0
	}
	t.Placement = b[tractHeaderBytes:end]
	if !t.valid() {
		return 0
	}
	t.CompleteStamp()
	return end
}

func (r *Record) decodeNamed(b []byte) int {
	if len(b) < namedHeaderBytes {
		return 0
	}
	nameEnd := namedHeaderBytes + int(binary.BigEndian.Uint32(b[1:]))
	end := nameEnd + int(binary.BigEndian.Uint32(b[5:]))
	if end > len(b) {
		return 0
	}
	r.Name, r.Value = string(b[namedHeaderBytes:nameEnd]), b[nameEnd:end]
	return end
}

// NewVoid returns the record that cancels the given records of the batch before.
func NewVoid(numbers []int) Record {
	r := Record{Type: Void}
	for _, number := range numbers {
		r.Value = binary.BigEndian.AppendUint32(r.Value, uint32(number))
	}
	return r
}

// Voided returns the numbers in a Void record.
func (r *Record) Voided() (numbers []int) {
	for b := r.Value; len(b) >= 4; b = b[4:] {
		numbers = append(numbers, int(binary.BigEndian.Uint32(b)))
	}
	return numbers
}
