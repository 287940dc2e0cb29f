package catalog

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// ErrNotEmpty means that a store has keys, but no identity. An import into it was cut short.
var ErrNotEmpty = errors.New("it holds part of a catalog")

// An Identity ties a catalog that is kept outside its cluster to that cluster.
type Identity struct {
	Cluster, Catalog [16]byte
}

// Span returns the range of a store's keys that belongs to the catalog. All of
// the store's counters belong to it too.
func Span() kv.Span { return kv.Span{Start: []byte{'A'}, End: []byte{'Z' + 1}} }

// Portable reports whether a key goes with the catalog when that moves to another store.
func Portable(key []byte) bool {
	return len(key) > 0 && key[0] >= 'A' && key[0] < identitySpace && key[0] != pinSpace && key[0] != leaseSpace
}

// Identity returns the catalog's identity, which is zero if the store is empty.
func (c *Catalog) Identity(ctx context.Context) (identity Identity, err error) {
	result, err := c.get(ctx, []byte{identitySpace})
	if err == nil && !result.Entries[0].Exists() {
		result, err = c.read(ctx, kv.Query{Keys: [][]byte{{identitySpace}}, Ranges: []kv.Range{{Limit: 1}}})
	}
	switch {
	case err != nil:
		return identity, err
	case result.Entries[0].Exists():
		return decodeIdentity(result.Entries[0])
	case len(result.Pages[0].Entries) > 0:
		return identity, ErrNotEmpty
	}
	return identity, nil
}

// Identify returns the catalog's identity. If it has none, it first gives it
// one in the given cluster.
func (c *Catalog) Identify(ctx context.Context, cluster [16]byte) (identity Identity, err error) {
	err = c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, []byte{identitySpace})
		if err != nil {
			return nil, err
		}
		if result.Entries[0].Exists() {
			identity, err = decodeIdentity(result.Entries[0])
			return nil, err
		}
		identity.Cluster = cluster
		rand.Read(identity.Catalog[:])
		e, txn := codec.NewEncoder(recordVersion), kv.NewTxn(result.Revision)
		e.ID(1, identity.Cluster)
		e.ID(2, identity.Catalog)
		txn.IfUnchanged(result.Entries...)
		txn.Put([]byte{identitySpace}, e.Record())
		return txn, nil
	})
	return identity, err
}

func decodeIdentity(entry kv.Entry) (identity Identity, err error) {
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			identity.Cluster = d.ID()
		case 2:
			identity.Catalog = d.ID()
		default:
			d.Unknown()
		}
	}
	return identity, decoded(entry, &d)
}
