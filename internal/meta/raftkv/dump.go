package raftkv

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const (
	// Each dump holds a Pebble snapshot, which keeps disk space from being freed.
	// So open dumps are limited in number, and expire when left idle.
	maxDumps        = 8
	dumpIdleTimeout = 5 * time.Minute

	dumpPageBytes = 1 << 20
)

// A dumpID names an open dump. DumpPage's cursor is a dumpID followed by the
// next Pebble key to read.
type dumpID [8]byte

// dumps holds a snapshot for each dump under way. The zero value is ready to use.
type dumps struct {
	mu   sync.Mutex
	open map[dumpID]*dump
}

type dump struct {
	state  *pebble.Snapshot
	expiry *time.Timer
}

// Dump implements kv.Dumper.
func (s *Store) Dump(ctx context.Context, visit func(kv.Record) error) error {
	return kv.DumpPages(ctx, s, visit)
}

// DumpPage implements kv.Pager.
func (s *Store) DumpPage(ctx context.Context, cursor []byte) (records []kv.Record, next []byte, err error) {
	if _, err := s.Read(ctx, kv.Query{}); err != nil {
		return nil, nil, err
	}
	if err := s.enter(); err != nil {
		return nil, nil, err
	}
	defer s.leave()
	type page struct {
		records []kv.Record
		next    []byte
	}
	own := bytes.Clone(cursor)
	read, err := fromDisk(s, func() (read page, err error) {
		read.records, read.next, err = s.dumpPage(own)
		return read, err
	})
	return read.records, read.next, err
}

func (s *Store) dumpPage(cursor []byte) (records []kv.Record, next []byte, err error) {
	s.dumps.mu.Lock()
	defer s.dumps.mu.Unlock()
	if len(cursor) == 0 {
		if cursor, err = s.dumps.begin(s.machine.db); err != nil {
			return nil, nil, err
		}
	}
	var id dumpID
	from := cursor[copy(id[:], cursor):]
	d := s.dumps.open[id]
	if d == nil {
		return nil, nil, fmt.Errorf("%w: the dump was left for too long, or its metaserver no longer leads", base.ErrRefused)
	}
	d.expiry.Reset(dumpIdleTimeout)
	records, from, err = d.page(from)
	if err != nil || from == nil {
		return records, nil, errors.Join(err, s.dumps.end(id))
	}
	return records, append(id[:], from...), nil
}

func (d *dumps) begin(db database) (cursor []byte, err error) {
	if len(d.open) == maxDumps {
		return nil, fmt.Errorf("%w: %d dumps are under way, or were left in the last %v", base.ErrRefused, maxDumps, dumpIdleTimeout)
	}
	if d.open == nil {
		d.open = map[dumpID]*dump{}
	}
	var id dumpID
	rand.Read(id[:])
	d.open[id] = &dump{state: db.NewSnapshot(), expiry: time.AfterFunc(dumpIdleTimeout, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		_ = d.end(id) // Nobody is left to tell.
	})}
	return append(id[:], counterSpace), nil
}

func (d *dumps) end(id dumpID) error {
	ended := d.open[id]
	if ended == nil {
		return nil
	}
	delete(d.open, id)
	ended.expiry.Stop()
	return ended.state.Close()
}

func (d *dumps) close() (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id := range d.open {
		err = errors.Join(err, d.end(id))
	}
	return err
}

// page reads counters and keys with one iterator, since no other key space lies
// between them.
func (d *dump) page(from []byte) (records []kv.Record, next []byte, err error) {
	iterator, err := d.state.NewIter(&pebble.IterOptions{LowerBound: []byte{counterSpace}, UpperBound: []byte{keySpace + 1}})
	if err != nil {
		return nil, nil, pebbleError(err)
	}
	defer iterator.Close()
	var own arena
	for valid, sizeBytes := iterator.SeekGE(from), 0; valid; valid = iterator.Next() {
		key := iterator.Key()
		if sizeBytes >= dumpPageBytes {
			return records, append(next, key...), nil
		}
		number, value, err := splitNumber(iterator.Value())
		if err != nil {
			return nil, nil, errors.Join(pebbleError(iterator.Error()), err)
		}
		own.reserve(len(key)+len(value), dumpPageBytes)
		record := kv.Record{Key: own.clone(key[1:]), Counter: key[0] == counterSpace}
		if record.Counter {
			record.Amount = int64(number)
		} else {
			record.Value = own.clone(value)
		}
		records, sizeBytes = append(records, record), sizeBytes+len(key)+len(value)+numberBytes
	}
	return records, nil, pebbleError(iterator.Error())
}
