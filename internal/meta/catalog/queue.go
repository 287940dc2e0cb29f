package catalog

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A Revision is a point in the catalog's history. Later marks are greater.
type Revision kv.Revision

// Revision returns the present: everything committed so far is at or before it.
func (c *Catalog) Revision(ctx context.Context) (Revision, error) {
	result, err := c.get(ctx, []byte{epochSpace})
	return Revision(result.Revision), err
}

// BackedUp returns a mark, or an earlier one if the store's backup has not come so far.
// Nothing that was released after it may be freed: a restore would name it again.
func (c *Catalog) BackedUp(ctx context.Context, upTo Revision) (Revision, error) {
	result, err := c.get(ctx, []byte(kv.ShippedKey))
	if err != nil {
		return 0, err
	}
	shipped, err := kv.DecodeShipped(result.Entries[0])
	if shipped.Safe != 0 {
		upTo = min(upTo, Revision(shipped.Safe))
	}
	return upTo, err
}

// Released visits, in batches, the places that joined the queue
// after one mark, and at or before another.
func (c *Catalog) Released(ctx context.Context, after, by Revision, visit func([]Place) error) error {
	return c.scan(ctx, []byte{queueSpace}, func(entries []kv.Entry) error {
		var places []Place
		for _, entry := range entries {
			if released := Revision(entry.Revision); released <= after || released > by {
				continue
			}
			place, err := decodePlace(entry)
			if err != nil {
				return err
			}
			places = append(places, place)
		}
		if len(places) == 0 {
			return nil
		}
		return visit(places)
	})
}

// Forget takes places whose space has been freed out of the queue. Two
// collectors may both do so.
func (c *Catalog) Forget(ctx context.Context, places []Place) error {
	keys := make([][]byte, len(places))
	for i, place := range places {
		keys[i] = queueKey(place)
	}
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, keys...)
		if err != nil {
			return nil, err
		}
		books := newLedger(result.Revision)
		for i, entry := range result.Entries {
			if !entry.Exists() {
				continue
			}
			books.txn.IfUnchanged(entry)
			books.txn.Delete(entry.Key)
			if place := places[i]; place.Table == HotTable {
				books.add([]byte{queueCounter}, -place.Size)
			} else {
				books.add([]byte{deadCounter}, -place.Size)
				books.add(tableKey(cellCounter, place.Table), -1)
			}
		}
		if len(books.txn.Writes) == 0 {
			return nil, nil
		}
		return books.close(), nil
	})
}

// AnyReleased reports whether any place waits to be freed.
func (c *Catalog) AnyReleased(ctx context.Context) (bool, error) {
	result, err := c.read(ctx, kv.Query{Ranges: []kv.Range{{Start: []byte{queueSpace}, End: []byte{queueSpace + 1}, Limit: 1}}})
	return err == nil && len(result.Pages[0].Entries) > 0, err
}
