package kv

import (
	"encoding/binary"
	"fmt"
)

// ShippedKey is the key of a Shipped record. It exists in a store whose log is being backed up.
const ShippedKey = "b"

// Shipped says how far the backup of the store's log has come. Big-endian:
//
//	| Safe: 8 | Index: 8 |
type Shipped struct {
	// Safe is a revision that a store restored from the backup would have. Blobs that later
	// commits release must not be freed yet, since a restore would bring their names back.
	Safe Revision
	// Index is the last entry of the log that the backup no longer needs, or 0 if it needs no entry at all.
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
