package catalog

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"time"
)

// A VersionID names a version of a key, and orders it among the others:
//
//	| rank, big-endian: 8 | random: 8 |
//
// The rank is the time in nanoseconds, or one more than that of the key's newest
// version, so no clock can reorder versions. The null version has zeros for its
// random half. The zero value is that of an object in a bucket that never had
// versioning, and asks for the null version whatever its rank.
type VersionID [16]byte

const nullVersion = "null"

// ParseVersionID reads the form that String writes.
func ParseVersionID(text string) (id VersionID, ok bool) {
	if len(text) != hex.EncodedLen(len(id)) {
		return id, text == nullVersion
	}
	_, err := hex.Decode(id[:], []byte(text))
	return id, err == nil && !id.IsNull()
}

// String returns "null", or 32 hexadecimal digits.
func (id VersionID) String() string {
	if id.IsNull() {
		return nullVersion
	}
	return hex.EncodeToString(id[:])
}

// IsNull reports whether the version was written while versioning was not enabled.
func (id VersionID) IsNull() bool { return [8]byte(id[8:]) == [8]byte{} }

// names reports whether id, as a client gives it, refers to version.
func (id VersionID) names(version VersionID) bool {
	return id == version || id.IsNull() && version.IsNull()
}

func (id VersionID) olderThan(other VersionID) bool { return bytes.Compare(id[:], other[:]) < 0 }

// next returns the id of a version that is newer than this one.
func (id VersionID) next(now time.Time, null bool) (next VersionID) {
	binary.BigEndian.PutUint64(next[:], max(uint64(max(0, now.UnixNano())), binary.BigEndian.Uint64(id[:])+1))
	for !null && next.IsNull() {
		rand.Read(next[8:])
	}
	return next
}

// inverted sorts the newest first.
func (id VersionID) inverted() [16]byte {
	for i := range id {
		id[i] = ^id[i]
	}
	return id
}
