package metaserver

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/codec"
	"github.com/flatstore/flatstore/internal/kv"
	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	layoutKey     = "l"
	recordVersion = 1
)

// A storedLayout is a layout and the revision at which it was committed.
type storedLayout struct {
	*wire.Layout
	entry kv.Entry
	base  kv.Revision
}

func loadLayout(ctx context.Context, store kv.Store) (*storedLayout, error) {
	result, err := store.Read(ctx, kv.Query{Keys: [][]byte{[]byte(layoutKey)}})
	if err != nil {
		return nil, fmt.Errorf("read the tables: %w", err)
	}
	stored := &storedLayout{Layout: &wire.Layout{}, entry: result.Entries[0], base: result.Revision}
	if stored.entry.Exists() {
		if err := decodeLayout(stored.entry.Value, stored.Layout); err != nil {
			return nil, fmt.Errorf("read the tables: %w", err)
		}
	}
	return stored, nil
}

// replace commits the next layout, on condition that s is still the current one.
func (s *storedLayout) replace(ctx context.Context, store kv.Store, next *wire.Layout) (*storedLayout, error) {
	record, err := encodeLayout(next)
	if err != nil {
		return nil, err
	}
	txn := kv.NewTxn(s.base)
	txn.IfUnchanged(s.entry)
	txn.Put(s.entry.Key, record)
	revision, err := store.Commit(ctx, txn)
	if err != nil {
		return nil, fmt.Errorf("commit the tables: %w", err)
	}
	return &storedLayout{Layout: next, entry: kv.Entry{Key: s.entry.Key, Revision: revision}, base: revision}, nil
}

func encodeLayout(layout *wire.Layout) ([]byte, error) {
	e := codec.NewEncoder(recordVersion)
	e.ID(1, layout.Cluster)
	e.Uint(2, uint64(layout.Epoch))
	for _, member := range layout.Disks {
		e.Group(3, func() {
			e.Uint(1, uint64(member.ID))
			e.Uint(2, member.Weight)
			e.Text(3, member.Path)
		})
	}
	for _, table := range layout.Tables {
		encoded, err := table.MarshalBinary()
		if err != nil {
			return nil, err
		}
		e.Bytes(4, encoded)
	}
	return e.Record(), nil
}

func decodeLayout(record []byte, layout *wire.Layout) error {
	d := codec.NewDecoder(record, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			layout.Cluster = d.ID()
		case 2:
			layout.Epoch = tlt.Epoch(d.Uint())
		case 3:
			layout.Disks = append(layout.Disks, readMember(&d))
		case 4:
			table := new(tlt.Table)
			if err := table.UnmarshalBinary(d.Bytes()); err != nil {
				return err
			}
			layout.Tables = append(layout.Tables, table)
		default:
			d.Unknown()
		}
	}
	return d.Err()
}

func readMember(d *codec.Decoder) (member wire.Member) {
	d.Group(func() {
		switch d.Field() {
		case 1:
			member.ID = tlt.DiskID(d.Uint())
		case 2:
			member.Weight = d.Uint()
		case 3:
			member.Path = d.Text()
		default:
			d.Unknown()
		}
	})
	return member
}
