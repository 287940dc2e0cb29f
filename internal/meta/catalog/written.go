package catalog

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// Written describes places in cells whose shards are all durable, but that have
// not been committed to the catalog.
type Written struct {
	Places []Place
	// Since is the epoch of the cluster's tables in which their cells were chosen.
	Since uint64
}

// keys returns the keys whose entries decide whether the places may be
// committed.
func (w Written) keys() [][]byte {
	keys := [][]byte{{sweepStateSpace}, {fenceSpace}}
	for _, place := range w.Places {
		keys = append(keys, tableKey(closedSpace, place.Table))
	}
	return keys
}

// admit checks that the places may be committed, given the entries of w.keys,
// and counts them in their cells.
func (l *ledger) admit(w Written, entries []kv.Entry) error {
	if fence, err := decodeFence(entries[1]); err != nil {
		return err
	} else if w.Since < fence {
		return ErrCellChanged
	}
	for i, place := range w.Places {
		if err := checkNotExpired(place.ID, entries[0]); err != nil {
			return err
		}
		if entries[2+i].Exists() {
			return ErrCellClosed
		}
		l.add(tableKey(cellCounter, place.Table), 1)
	}
	l.txn.IfUnchanged(entries...)
	return nil
}

// RefuseVolumesBefore forbids committing any volume that was begun before the
// given epoch of the tables.
//
// The race that it prevents: a packer writes a volume and stalls. The site is
// lost and replaced, and all committed volumes are restored. The packer then
// commits its volume, which is not on the new disks and which nobody will
// restore.
func (c *Catalog) RefuseVolumesBefore(ctx context.Context, epoch uint64) error {
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, []byte{fenceSpace})
		if err != nil {
			return nil, err
		}
		if fence, err := decodeFence(result.Entries[0]); err != nil || fence >= epoch {
			return nil, err
		}
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(result.Entries...)
		txn.Put([]byte{fenceSpace}, encodeFence(epoch))
		return txn, nil
	})
}
