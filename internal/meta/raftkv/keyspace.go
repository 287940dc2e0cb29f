package raftkv

import (
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// The first byte of a Pebble key says what it is. Lower-case spaces are the same
// on every node. Numbers are big-endian.
//
//	I                → the directory's identity
//	c | counter      → | amount: 8 |, never 0
//	k | key          → | revision: 8 | value |
//	m                → | index: 8 | Raft's encoding of the configuration |
//	o | revision: 8  → | ID: 16 | conflict: 1 | for each transaction of an entry, up to that revision
//	p                → | index: 8 | term: 8 | revision: 8 | floor: 8 |
const (
	identitySpace = 'I'
	counterSpace  = 'c'
	keySpace      = 'k'
	memberSpace   = 'm'
	outcomeSpace  = 'o'
	positionSpace = 'p'

	numberBytes   = 8
	positionBytes = 4 * numberBytes
)

func replicatedSpan() pebble.KeyRange { return pebble.KeyRange{Start: []byte{'a'}, End: []byte{'z'}} }

func spaceBounds(space byte) *pebble.IterOptions {
	return &pebble.IterOptions{LowerBound: []byte{space}, UpperBound: []byte{space + 1}}
}

// spanBounds returns the Pebble keys for a span of users' keys. An empty end is no bound.
func spanBounds(start, end []byte) (lower, upper []byte) {
	lower = append([]byte{keySpace}, start...)
	if len(end) == 0 {
		return lower, []byte{keySpace + 1}
	}
	return lower, append([]byte{keySpace}, end...)
}

func outcomeKey(last kv.Revision) []byte {
	return binary.BigEndian.AppendUint64([]byte{outcomeSpace}, uint64(last))
}

// A position says how much of the log has been applied to a state.
type position struct {
	index, term uint64
	// revision is the last one issued. The next is one more, so the incarnation
	// in its top bits carries forward.
	revision kv.Revision
	// floor is the last revision whose outcome is forgotten.
	floor kv.Revision
}

// emptyPosition is the position of an empty store. Its revision is 1, because revision
// 0 means that a key is absent.
func emptyPosition() position { return position{revision: 1, floor: 1} }

func (p position) encode() []byte {
	data := make([]byte, 0, positionBytes)
	for _, number := range []uint64{p.index, p.term, uint64(p.revision), uint64(p.floor)} {
		data = binary.BigEndian.AppendUint64(data, number)
	}
	return data
}

func decodePosition(data []byte) (position, error) {
	if len(data) != positionBytes {
		return position{}, corrupt("the state's position has %d bytes", len(data))
	}
	return position{
		index:    binary.BigEndian.Uint64(data),
		term:     binary.BigEndian.Uint64(data[8:]),
		revision: kv.Revision(binary.BigEndian.Uint64(data[16:])),
		floor:    kv.Revision(binary.BigEndian.Uint64(data[24:])),
	}, nil
}

// splitNumber splits a record into its leading 8-byte number and the rest.
func splitNumber(record []byte) (number uint64, rest []byte, err error) {
	if len(record) < numberBytes {
		return 0, nil, corrupt("a record of the state has only %d bytes", len(record))
	}
	return binary.BigEndian.Uint64(record), record[numberBytes:], nil
}
