package lineage

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/internal/kv"
	"github.com/flatstore/flatstore/internal/wire"
)

// ErrWoundBack means that a database lacks commits that it once had. It wraps wire.ErrOldCatalog.
var ErrWoundBack = fmt.Errorf("%w: the database has been wound back", wire.ErrOldCatalog)

// A Database is a catalog outside the metaservers' store. Any number of gateways may
// check and advance it at once: a token is committed there only when the one before is
// on record, so the recorded one is always among the database's newest two.
type Database struct {
	// Catalog is the database, and Record the metaservers' store.
	Catalog, Record kv.Store
}

// A chain is both ends, as they were read.
type chain struct {
	database, record kv.Result
	// recorded is zero if this incarnation has none.
	recorded, previous, newest token
}

// Check returns ErrWoundBack if the database lacks the token that is on record.
func (d Database) Check(ctx context.Context) error {
	_, err := d.read(ctx)
	return err
}

// Advance makes sure that a copy of the database from before the call will be known for old.
func (d Database) Advance(ctx context.Context) error {
	for {
		c, err := d.read(ctx)
		if err != nil {
			return err
		}
		// A token that another gateway has yet to record may be older than the caller's commits.
		fresh := c.recorded == c.newest
		if fresh {
			c.previous, c.newest = c.newest, newToken()
			err = replace(ctx, d.Catalog, c.database, slices.Concat(c.previous[:], c.newest[:]))
		}
		if err == nil {
			err = replace(ctx, d.Record, c.record, c.newest[:])
		}
		if (err == nil && fresh) || (err != nil && !errors.Is(err, kv.ErrConflict)) {
			return err
		}
	}
}

// read takes the record first, so the database can only be ahead of it. If it is too far
// ahead the record has changed too, and both are read again.
func (d Database) read(ctx context.Context) (c chain, err error) {
	for doubted := kv.Revision(0); ; doubted = c.record.Entries[0].Revision {
		c = chain{}
		if c.record, err = get(ctx, d.Record, []byte(databaseKey)); err != nil {
			return c, err
		}
		if c.database, err = get(ctx, d.Catalog, []byte(databaseKey)); err != nil {
			return c, err
		}
		if tokens := c.database.Entries[0].Value; len(tokens) == 2*len(token{}) {
			c.previous, c.newest = token(tokens), token(tokens[len(token{}):])
		}
		record := c.record.Entries[0]
		if !record.Exists() || wire.IncarnationOf(record.Revision) != wire.IncarnationOf(c.record.Revision) {
			return c, nil
		}
		copy(c.recorded[:], record.Value)
		switch {
		case c.recorded == c.newest || c.recorded == c.previous:
			return c, nil
		case record.Revision == doubted:
			return c, ErrWoundBack
		}
	}
}

// replace sets the key of a read, on condition that it has not changed since.
func replace(ctx context.Context, store kv.Store, read kv.Result, value []byte) error {
	txn := kv.NewTxn(read.Revision)
	txn.IfUnchanged(read.Entries...)
	txn.Put([]byte(databaseKey), value)
	_, err := store.Commit(ctx, txn)
	return err
}
