package lineage

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// ErrWoundBack means that a database has been rolled back: it lacks commits
// that it once had. It wraps base.ErrOldCatalog.
var ErrWoundBack = fmt.Errorf("%w: the database has been wound back", base.ErrOldCatalog)

// A Database detects the rollback of a catalog that is outside the metaservers'
// store. Any number of gateways may check and advance it at once. A new token
// is committed to the database only when the one before has been recorded in
// the metaservers' store, so the recorded token is always one of the database's
// newest two.
type Database struct {
	// Catalog is the database, and Record the metaservers' store.
	Catalog, Record kv.Store
	// ID is the catalog's. An import gives it a new one, which has no record yet.
	ID model.CatalogID
}

// A link is a token and its sequence number.
type link struct {
	count uint64
	token token
}

const linkBytes = 8 + len(token{})

func (l link) encode() []byte {
	return append(binary.BigEndian.AppendUint64(nil, l.count), l.token[:]...)
}

// linkIn returns the link at the start of a value, or zero if the key is
// absent.
func linkIn(value []byte) link {
	if len(value) < linkBytes {
		return link{}
	}
	return link{numberIn(value), token(value[8:])}
}

// A chain is the tokens as read from the database and from the record of it.
type chain struct {
	database, record           kv.Result
	recorded, previous, newest link
}

// Check returns ErrWoundBack if the database lacks the token that is on record.
func (d Database) Check(ctx context.Context) error {
	_, err := d.read(ctx)
	return err
}

// Advance commits and records a new token, so that any copy of the database
// from before the call will be detected as old.
func (d Database) Advance(ctx context.Context) error {
	for {
		c, err := d.read(ctx)
		if err != nil {
			return err
		}
		// If the newest token is not recorded yet, record it and go round again. It
		// is another gateway's, and may be older than the caller's commits.
		fresh := c.recorded == c.newest
		if fresh {
			c.previous, c.newest = c.newest, link{c.newest.count + 1, newToken()}
			err = replace(ctx, d.Catalog, c.database, []byte(databaseKey), append(c.newest.encode(), c.previous.token[:]...))
		}
		if err == nil {
			err = replace(ctx, d.Record, c.record, d.recordKey(), c.newest.encode())
		}
		if (err == nil && fresh) || (err != nil && !errors.Is(err, kv.ErrConflict)) {
			return err
		}
	}
}

func (d Database) recordKey() []byte { return append([]byte(databaseKey), d.ID[:]...) }

// read reads the record first, so the database can only be ahead of it. A
// mismatch may mean that other gateways advanced both between the two reads. So
// it counts as a rollback only if a second read finds the record unchanged.
func (d Database) read(ctx context.Context) (c chain, err error) {
	for mismatched := kv.Revision(0); ; mismatched = c.record.Entries[0].Revision {
		c = chain{}
		if c.record, err = get(ctx, d.Record, d.recordKey()); err != nil {
			return c, err
		}
		if c.database, err = get(ctx, d.Catalog, []byte(databaseKey)); err != nil {
			return c, err
		}
		record, links := c.record.Entries[0], c.database.Entries[0].Value
		c.recorded, c.newest = linkIn(record.Value), linkIn(links)
		if len(links) == linkBytes+len(token{}) {
			c.previous = link{c.newest.count - 1, token(links[linkBytes:])}
		}
		// After a restore of the metaservers' store, the record lags by as much as
		// the backup did.
		restored := model.IncarnationOf(record.Revision) != model.IncarnationOf(c.record.Revision)
		switch {
		case !record.Exists(), c.recorded == c.newest, c.recorded == c.previous, restored && c.recorded.count < c.previous.count:
			return c, nil
		case record.Revision == mismatched:
			return c, ErrWoundBack
		}
	}
}

// replace sets the key of a read, on condition that it has not changed since.
func replace(ctx context.Context, store kv.Store, read kv.Result, key, value []byte) error {
	txn := kv.NewTxn(read.Revision)
	txn.IfUnchanged(read.Entries...)
	txn.Put(key, value)
	_, err := store.Commit(ctx, txn)
	return err
}
