// Package varint writes and reads the values that binary messages and records are made of.
//
//	Uint   a varint, as in encoding/binary
//	Int    a zigzag varint
//	Bool   the Uint 0 or 1
//	Bytes  the length as a Uint, then the bytes
//
// The arithmetic is encoding/binary's. This package adds a Reader that checks every
// length against its input, and that reports a failure once, at the end.
package varint

import "encoding/binary"

// AppendUint appends an unsigned number.
func AppendUint[T ~uint8 | ~uint16 | ~uint32 | ~uint64](buf []byte, number T) []byte {
	return binary.AppendUvarint(buf, uint64(number))
}

// AppendInt appends a signed number.
func AppendInt[T ~int | ~int32 | ~int64](buf []byte, number T) []byte {
	return binary.AppendVarint(buf, int64(number))
}

// AppendBool appends a flag.
func AppendBool(buf []byte, flag bool) []byte {
	if flag {
		return append(buf, 1)
	}
	return append(buf, 0)
}

// AppendBytes appends a string of bytes, after its length.
func AppendBytes[T ~string | ~[]byte](buf []byte, s T) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(s))), s...)
}

// A Reader takes values from the front of its input, without copying. After a read has failed,
// every read returns zero, so the caller need only check Failed after the last.
type Reader struct {
	data   []byte
	failed bool
}

// NewReader returns a reader of data.
func NewReader(data []byte) Reader { return Reader{data: data} }

// Fail marks the input as malformed. It is for the caller's own checks.
func (r *Reader) Fail() { r.data, r.failed = nil, true }

// Failed reports whether the input was malformed or cut short.
func (r *Reader) Failed() bool { return r.failed }

// Len returns the number of bytes not yet read.
func (r *Reader) Len() int { return len(r.data) }

// Take returns the next length bytes. Appending to them does not overwrite the input.
func (r *Reader) Take(length uint64) []byte {
	if length > uint64(len(r.data)) {
		r.Fail()
		return nil
	}
	taken := r.data[:length:length]
	r.data = r.data[length:]
	return taken
}

// Rest takes all the bytes not yet read.
func (r *Reader) Rest() []byte { return r.Take(uint64(len(r.data))) }

// Uint reads an unsigned number.
func (r *Reader) Uint() uint64 {
	number, length := binary.Uvarint(r.data)
	if length <= 0 {
		r.Fail()
		return 0
	}
	r.data = r.data[length:]
	return number
}

// UintAtMost reads an unsigned number, and fails if it is above limit.
func (r *Reader) UintAtMost(limit uint64) uint64 {
	number := r.Uint()
	if number > limit {
		r.Fail()
		return 0
	}
	return number
}

// Int reads a signed number.
func (r *Reader) Int() int64 {
	zigzag := r.Uint()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

// Bool reads a flag.
func (r *Reader) Bool() bool { return r.UintAtMost(1) == 1 }

// Bytes reads a string of bytes, as a slice of the input.
func (r *Reader) Bytes() []byte { return r.Take(r.Uint()) }

// Text reads a string of bytes, as a copy.
func (r *Reader) Text() string { return string(r.Bytes()) }
