package raftkv

import (
	"bytes"

	"github.com/cockroachdb/pebble/v2"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A cursor reads a consistent snapshot of the state. The bytes that it returns
// are valid until it moves.
type cursor struct {
	*pebble.Iterator
	key []byte
}

func newCursor(db database) (cursor, error) {
	// Most lookups are of keys about to be created, which only a filter on the
	// last level answers without reading a block.
	iterator, err := db.NewIter(&pebble.IterOptions{UseL6Filters: true})
	return cursor{iterator, make([]byte, 0, 128)}, pebbleError(err)
}

func (c *cursor) get(space byte, name []byte) (record []byte, found bool, err error) {
	c.key = append(append(c.key[:0], space), name...)
	if !c.SeekPrefixGE(c.key) {
		return nil, false, pebbleError(c.Error())
	}
	record, err = c.ValueAndErr()
	return record, true, pebbleError(err)
}

// checkedRecord returns a whole record, after checking that it is long enough to
// start with a number. It returns nil if the record is absent.
func (c *cursor) checkedRecord(space byte, name []byte) ([]byte, error) {
	record, found, err := c.get(space, name)
	if found && err == nil {
		_, _, err = splitNumber(record)
	}
	return record, err
}

// numberedRecord returns the number that starts a record, and the rest of the record.
// The number is 0 if the record is absent.
func (c *cursor) numberedRecord(space byte, name []byte) (number uint64, rest []byte, err error) {
	record, found, err := c.get(space, name)
	if err != nil || !found {
		return 0, nil, err
	}
	return splitNumber(record)
}

func (c *cursor) position() (position, error) {
	record, _, err := c.get(positionSpace, nil)
	if err != nil {
		return position{}, err
	}
	return decodePosition(record)
}

// answer runs a query. It leaves the result's Revision unset.
func (c *cursor) answer(query kv.Query) (result kv.Result, err error) {
	result.Entries = make([]kv.Entry, len(query.Keys))
	for i, key := range query.Keys {
		revision, value, err := c.numberedRecord(keySpace, key)
		if err != nil {
			return kv.Result{}, err
		}
		var own arena
		result.Entries[i] = own.entry(key, value, revision)
	}
	result.Counters = make([]int64, len(query.Counters))
	for i, counter := range query.Counters {
		amount, _, err := c.numberedRecord(counterSpace, counter)
		if err != nil {
			return kv.Result{}, err
		}
		result.Counters[i] = int64(amount)
	}
	// Ranges come last because they leave bounds on the iterator.
	result.Pages = make([]kv.Page, len(query.Ranges))
	for i, r := range query.Ranges {
		if result.Pages[i], err = c.page(r); err != nil {
			return kv.Result{}, err
		}
	}
	return result, nil
}

func (c *cursor) page(r kv.Range) (kv.Page, error) {
	lower, upper := spanBounds(r.Start, r.End)
	if bytes.Compare(lower, upper) >= 0 {
		return kv.Page{}, nil
	}
	c.SetBounds(lower, upper)
	builder := pageBuilder{limit: r.Limit}
	for valid := c.First(); valid; valid = c.nextGroup(r) {
		record, err := c.ValueAndErr()
		if err != nil {
			return kv.Page{}, pebbleError(err)
		}
		revision, value, err := splitNumber(record)
		if err != nil {
			return kv.Page{}, err
		}
		added := builder.add(c.Key()[1:], value, revision)
		if !added {
			return kv.Page{Entries: builder.entries, More: true}, nil
		}
	}
	return kv.Page{Entries: builder.entries}, pebbleError(c.Error())
}

// nextGroup moves past the current key and the rest of its group.
func (c *cursor) nextGroup(r kv.Range) bool {
	group := r.Group(c.Key()[1:])
	if group == nil {
		return c.Next()
	}
	return c.SeekGE(kv.PrefixEnd(c.Key()[:1+len(group)]))
}
