package remote

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
)

// In messages, a number is a varint, a signed number is a zigzag varint, a string
// is its length and then its bytes, and a list opens with the number of its items.

var errMalformed = errors.New("a message is malformed or cut short")

func appendNumber[T ~uint8 | ~uint16 | ~uint32 | ~uint64](buf []byte, number T) []byte {
	return binary.AppendUvarint(buf, uint64(number))
}

func appendSigned[T ~int | ~int32 | ~int64](buf []byte, number T) []byte {
	return binary.AppendVarint(buf, int64(number))
}

func appendFlag(buf []byte, flag bool) []byte {
	if flag {
		return append(buf, 1)
	}
	return append(buf, 0)
}

func appendString[T ~string | ~[]byte](buf []byte, s T) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(s))), s...)
}

func appendList[T any](buf []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	buf = binary.AppendUvarint(buf, uint64(len(items)))
	for _, item := range items {
		buf = appendItem(buf, item)
	}
	return buf
}

func appendJSON(buf []byte, value any) ([]byte, error) {
	text, err := json.Marshal(value)
	return append(buf, text...), err
}

// A decoder returns zeros once it has failed, so that it is checked only once, by finish.
type decoder struct {
	data   []byte
	failed bool
}

func (d *decoder) fail() { d.data, d.failed = nil, true }

func (d *decoder) finish() error {
	if d.failed || len(d.data) > 0 {
		return errMalformed
	}
	return nil
}

// take returns part of the message, which cannot be appended to in place.
func (d *decoder) take(length uint64) []byte {
	if length > uint64(len(d.data)) {
		d.fail()
	}
	if d.failed || length == 0 {
		return nil
	}
	taken := d.data[:length:length]
	d.data = d.data[length:]
	return taken
}

func (d *decoder) rest() []byte { return d.take(uint64(len(d.data))) }

func (d *decoder) number() uint64 {
	number, length := binary.Uvarint(d.data)
	if length <= 0 {
		d.fail()
		return 0
	}
	d.data = d.data[length:]
	return number
}

func (d *decoder) atMost(limit uint64) uint64 {
	number := d.number()
	if number > limit {
		d.fail()
		return 0
	}
	return number
}

func (d *decoder) signed() int64 {
	zigzag := d.number()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

func (d *decoder) integer() int  { return int(d.signed()) }
func (d *decoder) flag() bool    { return d.atMost(1) == 1 }
func (d *decoder) bytes() []byte { return d.take(d.number()) }
func (d *decoder) text() string  { return string(d.bytes()) }

// json decodes the rest of the message.
func (d *decoder) json(value any) error {
	if err := json.Unmarshal(d.rest(), value); err != nil {
		return fmt.Errorf("%w: %w", errMalformed, err)
	}
	return nil
}

// maxListItems bounds every list. The longest are the rows of a table.
const maxListItems = 1 << 24

// readList allocates for no more items than the rest of the message can hold, at itemBytes or more each.
func readList[T any](d *decoder, itemBytes int, readItem func() T) []T {
	return readListUpTo(d, maxListItems, itemBytes, readItem)
}

// readListUpTo is for lists whose items take far more memory than they do of a message.
func readListUpTo[T any](d *decoder, maxItems uint64, itemBytes int, readItem func() T) []T {
	count := d.atMost(maxItems)
	if count > uint64(len(d.data)/itemBytes) {
		d.fail()
	}
	if d.failed || count == 0 {
		return nil
	}
	items := make([]T, count)
	for i := range items {
		items[i] = readItem()
	}
	return items
}
