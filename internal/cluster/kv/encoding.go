package kv

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// A transaction is encoded as below. Numbers are varints, amounts are zigzag
// varints, and a string is its length and then its bytes. Each list opens with
// the number of its items.
//
//	| ID: 16 bytes | Base | Unchanged | Empty | AtMost | Writes | Adds |
//
//	Unchanged     | key | revision |
//	Empty         | start | end |
//	AtMost, Adds  | counter | amount |
//	Writes        | key | 0 | value |  for a put,  | key | 1 |  for a delete
const (
	tagPut    = 0
	tagDelete = 1

	// minItemBytes is the length of the shortest item of any list.
	minItemBytes = 2
)

// Append appends the encoding of the transaction to data.
func (t *Txn) Append(data []byte) []byte {
	size := t.sizes()
	data = slices.Grow(data, 32+size.totalBytes+size.items*8)
	data = append(data, t.ID[:]...)
	data = binary.AppendUvarint(data, uint64(t.Base))
	data = binary.AppendUvarint(data, uint64(len(t.Unchanged)))
	for _, condition := range t.Unchanged {
		data = binary.AppendUvarint(appendString(data, condition.Key), uint64(condition.Revision))
	}
	data = binary.AppendUvarint(data, uint64(len(t.Empty)))
	for _, span := range t.Empty {
		data = appendString(appendString(data, span.Start), span.End)
	}
	data = appendAmounts(data, t.AtMost)
	data = binary.AppendUvarint(data, uint64(len(t.Writes)))
	for _, write := range t.Writes {
		data = appendString(data, write.Key)
		if write.Delete {
			data = append(data, tagDelete)
		} else {
			data = appendString(append(data, tagPut), write.Value)
		}
	}
	return appendAmounts(data, t.Adds)
}

func appendAmounts(data []byte, amounts []CounterAmount) []byte {
	data = binary.AppendUvarint(data, uint64(len(amounts)))
	for _, amount := range amounts {
		data = binary.AppendVarint(appendString(data, amount.Counter), amount.Amount)
	}
	return data
}

func appendString(data, s []byte) []byte {
	return append(binary.AppendUvarint(data, uint64(len(s))), s...)
}

// Decode sets t to the transaction at the start of data, and returns what
// follows it. It reuses t's lists, and their keys and values point into data.
// Its error wraps ErrInvalid.
func (t *Txn) Decode(data []byte) (rest []byte, err error) {
	d := decoder{data: data}
	copy(t.ID[:], d.take(uint64(len(t.ID))))
	t.Base = Revision(d.number())
	t.Unchanged = t.Unchanged[:0]
	for range d.count() {
		t.Unchanged = append(t.Unchanged, KeyRevision{d.string(), Revision(d.number())})
	}
	t.Empty = t.Empty[:0]
	for range d.count() {
		t.Empty = append(t.Empty, Span{d.string(), d.string()})
	}
	t.AtMost = d.amounts(t.AtMost[:0])
	t.Writes = t.Writes[:0]
	for range d.count() {
		t.Writes = append(t.Writes, d.write())
	}
	t.Adds = d.amounts(t.Adds[:0])
	if d.failed {
		return nil, fmt.Errorf("%w: the encoding of a transaction is malformed or cut short", ErrInvalid)
	}
	return d.data, nil
}

// A decoder returns zeros once it has failed, so that it is checked only once.
type decoder struct {
	data   []byte
	items  uint64
	failed bool
}

func (d *decoder) fail() { d.data, d.failed = nil, true }

func (d *decoder) take(length uint64) []byte {
	if length > uint64(len(d.data)) {
		d.fail()
		return nil
	}
	taken := d.data[:length:length]
	d.data = d.data[length:]
	return taken
}

func (d *decoder) number() uint64 {
	number, length := binary.Uvarint(d.data)
	if length <= 0 {
		d.fail()
		return 0
	}
	d.data = d.data[length:]
	return number
}

func (d *decoder) string() []byte { return d.take(d.number()) }

func (d *decoder) count() uint64 {
	count := d.number()
	if count > uint64(len(d.data)/minItemBytes) || d.items+count > MaxItems {
		d.fail()
		return 0
	}
	d.items += count
	return count
}

func (d *decoder) amounts(amounts []CounterAmount) []CounterAmount {
	for range d.count() {
		counter, zigzag := d.string(), d.number()
		amounts = append(amounts, CounterAmount{counter, int64(zigzag>>1) ^ -int64(zigzag&1)})
	}
	return amounts
}

func (d *decoder) write() Write {
	write := Write{Key: d.string()}
	switch d.number() {
	case tagPut:
		write.Value = d.string()
	case tagDelete:
		write.Delete = true
	default:
		d.fail()
	}
	return write
}
