package kv

import (
	"encoding/binary"
	"fmt"
)

// ShippedKey holds a Shipped, in a store whose log is copied to somewhere safer.
const ShippedKey = "b"

// Shipped says how far that copy has come. Big-endian:
//
//	| Safe: 8 | Index: 8 |
type Shipped struct {
	// Safe is a revision that a store restored from the copy would have. What later
	// commits release must not be freed yet.
	Safe Revision
	// Index is that of the last entry of the log that need not be kept for the copy, or 0 if none need be.
	Index uint64
}

// Encode returns the value of ShippedKey.
func (s Shipped) Encode() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(s.Safe)), s.Index)
}

// DecodeShipped reads ShippedKey. The result is zero if that is absent.
func DecodeShipped(entry Entry) (Shipped, error) {
	if !entry.Exists() {
		return Shipped{}, nil
	}
	if len(entry.Value) != 16 {
		return Shipped{}, fmt.Errorf("%w: the mark of the backup has %d bytes", ErrInvalid, len(entry.Value))
	}
	return Shipped{Revision(binary.BigEndian.Uint64(entry.Value)), binary.BigEndian.Uint64(entry.Value[8:])}, nil
}
