// Package codec encodes records as numbered fields, in the Protocol Buffers
// wire format, behind one byte that gives the record's format version:
//
//	| version: 1 | field number and type: varint | varint, or length and bytes | …
//
// Zero values are left out, so a field added later reads as zero in an old
// record. An unknown field is refused rather than skipped: rewriting a record
// without it could drop something like a retention date.
package codec

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/varint"
)

// An Encoder builds a record.
type Encoder struct{ buf []byte }

// NewEncoder starts a record of the given format version.
func NewEncoder(version byte) *Encoder {
	return &Encoder{buf: append(make([]byte, 0, 128), version)}
}

// Record returns what has been encoded.
func (e *Encoder) Record() []byte { return e.buf }

// Uint adds an unsigned number.
func (e *Encoder) Uint(field int, value uint64) {
	if value != 0 {
		e.buf = protowire.AppendTag(e.buf, protowire.Number(field), protowire.VarintType)
		e.buf = protowire.AppendVarint(e.buf, value)
	}
}

// Int adds a number that is seldom negative.
func (e *Encoder) Int(field int, value int64) { e.Uint(field, uint64(value)) }

// Bool adds a flag.
func (e *Encoder) Bool(field int, value bool) {
	if value {
		e.Uint(field, 1)
	}
}

// Time adds a time, to the millisecond.
func (e *Encoder) Time(field int, value time.Time) {
	if !value.IsZero() {
		e.Int(field, value.UnixMilli())
	}
}

// Bytes adds a byte string.
func (e *Encoder) Bytes(field int, value []byte) {
	if len(value) > 0 {
		e.buf = protowire.AppendTag(e.buf, protowire.Number(field), protowire.BytesType)
		e.buf = protowire.AppendBytes(e.buf, value)
	}
}

// Text adds a string.
func (e *Encoder) Text(field int, value string) { e.Bytes(field, []byte(value)) }

// ID adds a 128-bit name or digest.
func (e *Encoder) ID(field int, value [16]byte) {
	if value != [16]byte{} {
		e.Bytes(field, value[:])
	}
}

// Group adds the fields that fill adds, nested in one field. It may be repeated.
func (e *Encoder) Group(field int, fill func()) {
	e.buf = protowire.AppendTag(e.buf, protowire.Number(field), protowire.BytesType)
	start := len(e.buf)
	fill()
	length := uint64(len(e.buf) - start)
	width := protowire.SizeVarint(length)
	e.buf = append(e.buf, make([]byte, width)...)
	copy(e.buf[start+width:], e.buf[start:])
	protowire.AppendVarint(e.buf[:start], length)
}

// A Decoder walks the fields of a record. Call Next, switch on Field, take the
// value with the method of its type, and check Err at the end.
type Decoder struct {
	rest   varint.Reader
	field  protowire.Number
	kind   protowire.Type
	number uint64
	bytes  []byte
	err    error
}

// NewDecoder starts on a record whose version may be at most newest.
func NewDecoder(record []byte, newest byte) Decoder {
	switch {
	case len(record) == 0 || record[0] == 0:
		return Decoder{err: fmt.Errorf("record has no format version: %w", base.ErrCorrupt)}
	case record[0] > newest:
		return Decoder{err: fmt.Errorf("record of format %d: %w", record[0], base.ErrNewerFormat)}
	}
	return Decoder{rest: varint.NewReader(record[1:])}
}

// Next moves to the next field, and reports whether there is one.
func (d *Decoder) Next() bool {
	if d.err != nil || d.rest.Len() == 0 {
		return false
	}
	d.field, d.kind = protowire.DecodeTag(d.rest.Uint())
	switch {
	case d.field < protowire.MinValidNumber:
		d.rest.Fail()
	case d.kind == protowire.VarintType:
		d.number = d.rest.Uint()
	case d.kind == protowire.BytesType:
		d.bytes = d.rest.Bytes()
	default:
		d.rest.Fail()
	}
	if d.rest.Failed() {
		d.fail("is malformed", base.ErrCorrupt)
		return false
	}
	return true
}

// Field returns the number of the current field.
func (d *Decoder) Field() int { return int(d.field) }

// Err returns the first error met.
func (d *Decoder) Err() error { return d.err }

// Unknown refuses the current field.
func (d *Decoder) Unknown() { d.fail("is unknown", base.ErrNewerFormat) }

// Uint returns the current field as an unsigned number.
func (d *Decoder) Uint() uint64 {
	if d.kind != protowire.VarintType {
		d.fail("is not a number", base.ErrCorrupt)
		return 0
	}
	return d.number
}

// Int returns the current field as a signed number.
func (d *Decoder) Int() int64 { return int64(d.Uint()) }

// Bool returns the current field as a flag.
func (d *Decoder) Bool() bool { return d.Uint() != 0 }

// Time returns the current field as a time in UTC.
func (d *Decoder) Time() time.Time { return time.UnixMilli(d.Int()).UTC() }

// Bytes returns the current field as a slice of the record.
func (d *Decoder) Bytes() []byte {
	if d.kind != protowire.BytesType {
		d.fail("is not a byte string", base.ErrCorrupt)
		return nil
	}
	return d.bytes
}

// Text returns the current field as a string.
func (d *Decoder) Text() string { return string(d.Bytes()) }

// ID returns the current field as a 128-bit name or digest.
func (d *Decoder) ID() (id [16]byte) {
	value := d.Bytes()
	if len(value) != len(id) {
		d.fail("is not 16 bytes long", base.ErrCorrupt)
	}
	copy(id[:], value)
	return id
}

// Group calls visit with the decoder on each field nested in the current one.
func (d *Decoder) Group(visit func()) {
	rest := d.rest
	for d.rest = varint.NewReader(d.Bytes()); d.Next(); {
		visit()
	}
	d.rest = rest
}

func (d *Decoder) fail(problem string, cause error) {
	if d.err == nil {
		d.err = fmt.Errorf("record field %d %s: %w", d.field, problem, cause)
	}
}
