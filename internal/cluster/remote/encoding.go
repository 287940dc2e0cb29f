package remote

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base/varint"
)

// Messages are made of package varint's values. A list opens with the number of its items.

var errMalformed = errors.New("a message is malformed or cut short")

func appendList[T any](buf []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	buf = varint.AppendUint(buf, uint64(len(items)))
	for _, item := range items {
		buf = appendItem(buf, item)
	}
	return buf
}

func appendJSON(buf []byte, value any) ([]byte, error) {
	text, err := json.Marshal(value)
	return append(buf, text...), err
}

// A decoder reads a message. It is checked only once, by finish.
type decoder struct{ varint.Reader }

func newDecoder(message []byte) decoder { return decoder{varint.NewReader(message)} }

// finish returns an error if the message was malformed, or has bytes left over.
func (d *decoder) finish() error {
	if d.Failed() || d.Len() > 0 {
		return errMalformed
	}
	return nil
}

func (d *decoder) integer() int { return int(d.Int()) }

// bytesOrNil reads a string of bytes, and returns nil for an empty one.
func (d *decoder) bytesOrNil() []byte {
	value := d.Bytes()
	if len(value) == 0 {
		return nil
	}
	return value
}

// json decodes the rest of the message.
func (d *decoder) json(value any) error {
	if err := json.Unmarshal(d.Rest(), value); err != nil {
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
	count := d.UintAtMost(maxItems)
	if count > uint64(d.Len()/itemBytes) {
		d.Fail()
	}
	if d.Failed() || count == 0 {
		return nil
	}
	items := make([]T, count)
	for i := range items {
		items[i] = readItem()
	}
	return items
}
