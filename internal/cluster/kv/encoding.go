package kv

import (
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/base/varint"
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
	data = varint.AppendUint(data, t.Base)
	data = varint.AppendUint(data, uint64(len(t.Unchanged)))
	for _, condition := range t.Unchanged {
		data = varint.AppendUint(varint.AppendBytes(data, condition.Key), condition.Revision)
	}
	data = varint.AppendUint(data, uint64(len(t.Empty)))
	for _, span := range t.Empty {
		data = varint.AppendBytes(varint.AppendBytes(data, span.Start), span.End)
	}
	data = appendAmounts(data, t.AtMost)
	data = varint.AppendUint(data, uint64(len(t.Writes)))
	for _, write := range t.Writes {
		data = varint.AppendBytes(data, write.Key)
		if write.Delete {
			data = append(data, tagDelete)
		} else {
			data = varint.AppendBytes(append(data, tagPut), write.Value)
		}
	}
	return appendAmounts(data, t.Adds)
}

func appendAmounts(data []byte, amounts []CounterAmount) []byte {
	data = varint.AppendUint(data, uint64(len(amounts)))
	for _, amount := range amounts {
		data = varint.AppendInt(varint.AppendBytes(data, amount.Counter), amount.Amount)
	}
	return data
}

// Decode sets t to the transaction at the start of data, and returns what
// follows it. It reuses t's lists, and their keys and values point into data.
// Its error wraps ErrInvalid.
func (t *Txn) Decode(data []byte) (rest []byte, err error) {
	d := decoder{Reader: varint.NewReader(data)}
	copy(t.ID[:], d.Take(uint64(len(t.ID))))
	t.Base = Revision(d.Uint())
	t.Unchanged = t.Unchanged[:0]
	for range d.count() {
		t.Unchanged = append(t.Unchanged, KeyRevision{d.Bytes(), Revision(d.Uint())})
	}
	t.Empty = t.Empty[:0]
	for range d.count() {
		t.Empty = append(t.Empty, Span{d.Bytes(), d.Bytes()})
	}
	t.AtMost = d.amounts(t.AtMost[:0])
	t.Writes = t.Writes[:0]
	for range d.count() {
		t.Writes = append(t.Writes, d.write())
	}
	t.Adds = d.amounts(t.Adds[:0])
	if d.Failed() {
		return nil, fmt.Errorf("%w: the encoding of a transaction is malformed or cut short", ErrInvalid)
	}
	return d.Rest(), nil
}

// A decoder reads a transaction, and counts its items against MaxItems.
type decoder struct {
	varint.Reader
	items uint64
}

func (d *decoder) count() uint64 {
	count := d.Uint()
	if count > uint64(d.Len()/minItemBytes) || d.items+count > MaxItems {
		d.Fail()
		return 0
	}
	d.items += count
	return count
}

func (d *decoder) amounts(amounts []CounterAmount) []CounterAmount {
	for range d.count() {
		amounts = append(amounts, CounterAmount{d.Bytes(), d.Int()})
	}
	return amounts
}

func (d *decoder) write() Write {
	write := Write{Key: d.Bytes()}
	switch d.Uint() {
	case tagPut:
		write.Value = d.Bytes()
	case tagDelete:
		write.Delete = true
	default:
		d.Fail()
	}
	return write
}
