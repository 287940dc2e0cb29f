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

// ErrWoundBack means that a database lacks commits that it once had. It wraps base.ErrOldCatalog.
var ErrWoundBack = fmt.Errorf("%w: the database has been wound back", base.ErrOldCatalog)

// A Database is a catalog outside the metaservers' store. Any number of gateways may
// check and advance it at once: a token is committed there only when the one before is
// on record, so the recorded one is always among the database's newest two.
type Database struct {
	// Catalog is the database, and Record the metaservers' store.
	Catalog, Record kv.Store
	// ID is the catalog's. An import gives it a new one, which has no record yet.
	ID model.CatalogID
}

// A link is a token, and how many the database has had up to it.
type link struct {
	count uint64
	token token
}

const linkBytes = 8 + len(token{})

func (l link) encode() []byte {
	return append(binary.BigEndian.AppendUint64(nil, l.count), l.token[:]...)
}

// linkIn returns the link that a value opens with, or zero if the key is absent.
func linkIn(value []byte) link {
	if len(value) < linkBytes {
		return link{}
	}
	return link{numberIn(value), token(value[8:])}
}

// A chain is both ends, as they were read.
type chain struct {
	database, record           kv.Result
	recorded, previous, newest link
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

// read takes the record first, so the database can only be ahead of it. If it is too far
// ahead the record has changed too, and both are read again.
func (d Database) read(ctx context.Context) (c chain, err error) {
	for doubted := kv.Revision(0); ; doubted = c.record.Entries[0].Revision {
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
		// A record that has been restored is behind by as much as the backup was.
		restored := model.IncarnationOf(record.Revision) != model.IncarnationOf(c.record.Revision)
		switch {
		case !record.Exists(), c.recorded == c.newest, c.recorded == c.previous, restored && c.recorded.count < c.previous.count:
			return c, nil
		case record.Revision == doubted:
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
