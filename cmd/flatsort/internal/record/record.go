// Package record describes fixed-size records, and reads them from blobs.
//
// A record begins with its key. Records are ordered by key and then by their other
// bytes, which is the order of the whole records, so a sort has one right answer.
package record

import (
	"encoding/binary"
	"fmt"
)

// MaxBytes bounds a record, so that a sample or a bin of them stays small.
const MaxBytes = 64 << 10

// A Format gives the size of a record, and of the key that it begins with.
type Format struct {
	Bytes, KeyBytes int
}

// Check refuses a format that makes no sense.
func (f Format) Check() error {
	switch {
	case f.Bytes < 1 || f.Bytes > MaxBytes:
		return fmt.Errorf("a record must have from 1 to %d bytes, not %d", MaxBytes, f.Bytes)
	case f.KeyBytes < 1 || f.KeyBytes > f.Bytes:
		return fmt.Errorf("the key of a %d-byte record must have from 1 to %d bytes, not %d", f.Bytes, f.Bytes, f.KeyBytes)
	}
	return nil
}

// Prefix is the first 8 bytes, padded with zeros, as a number that orders as they do.
func Prefix(b []byte) uint64 {
	if len(b) >= 8 {
		return binary.BigEndian.Uint64(b)
	}
	var padded [8]byte
	copy(padded[:], b)
	return binary.BigEndian.Uint64(padded[:])
}
