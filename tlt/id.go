package tlt

import (
	"encoding/hex"
	"fmt"
	"strconv"
)

// A GUID names a blob.
type GUID [16]byte

// ParseGUID reads the form that String writes.
func ParseGUID(text string) (GUID, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(GUID{}) {
		return GUID{}, fmt.Errorf("%q is not a GUID: want 32 hexadecimal digits", text)
	}
	return GUID(raw), nil
}

// String returns 32 hexadecimal digits.
func (g GUID) String() string { return hex.EncodeToString(g[:]) }

// A DiskID names a disk for its whole life. It is drawn at random when the
// disk is formatted, so a replacement is never taken for the disk it replaces.
// Zero names no disk.
type DiskID uint64

// ParseDiskID reads the form that String writes.
func ParseDiskID(text string) (DiskID, error) {
	id, err := strconv.ParseUint(text, 16, 64)
	if err != nil || len(text) != 16 {
		return 0, fmt.Errorf("%q is not a disk id: want 16 hexadecimal digits", text)
	}
	return DiskID(id), nil
}

// String returns 16 hexadecimal digits.
func (d DiskID) String() string { return fmt.Sprintf("%016x", uint64(d)) }

// A TableID names one of a cluster's tables.
type TableID uint16

// Hot is the replicated table that new data goes to.
const Hot TableID = 1

// An Epoch counts the changes to a cluster's tables. Its top 16 bits are the
// cluster's incarnation, so that a restored cluster never issues one twice.
type Epoch uint64
