package catalog

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// Written is places in cells whose shards are all durable, and that have no name yet.
type Written struct {
	Places []Place
	// Since is the epoch of the cluster's tables in which their cells were chosen.
	Since uint64
}

// keys returns those whose entries decide whether the places may have names.
func (w Written) keys() [][]byte {
	keys := [][]byte{{epochSpace}, {fenceSpace}}
	for _, place := range w.Places {
		keys = append(keys, tableKey(closedSpace, place.Table))
	}
	return keys
}

// admit counts the places into their cells, unless the entries of their keys forbid it.
func (l *ledger) admit(w Written, entries []kv.Entry) error {
	if fence, err := decodeFence(entries[1]); err != nil {
		return err
	} else if w.Since < fence {
		return ErrCellChanged
	}
	for i, place := range w.Places {
		if err := checkBirth(place.ID, entries[0]); err != nil {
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

// RefuseVolumesBefore makes sure that nothing gets a name which was begun before an epoch of the tables.
//
// The race that it prevents: a packer writes a volume and stalls. The site is lost and
// replaced, and all the volumes with names are restored. The packer then commits one
// that is not on the new disks, and that nobody will restore.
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
