package catalog

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A Revision is a point in the catalog's history. Later revisions are greater.
type Revision kv.Revision

// Revision returns the current revision: every commit so far is at or before
// it.
func (c *Catalog) Revision(ctx context.Context) (Revision, error) {
	result, err := c.get(ctx, []byte{sweepStateSpace})
	return Revision(result.Revision), err
}

// BackedUp returns upTo, or an earlier revision if the catalog's backup has not
// come that far. Nothing that was released after the result may be freed, since
// a restored catalog would refer to it again.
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

// Released visits, in batches, the places that joined the free queue after the
// revision after, and at or before by.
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
		tx := newLedger(result.Revision)
		for i, entry := range result.Entries {
			if !entry.Exists() {
				continue
			}
			tx.txn.IfUnchanged(entry)
			tx.txn.Delete(entry.Key)
			if place := places[i]; place.Table == HotTable {
				tx.add([]byte{queueCounter}, -place.Size)
			} else {
				tx.add([]byte{deadCounter}, -place.Size)
				tx.add(tableKey(cellCounter, place.Table), -1)
			}
		}
		if len(tx.txn.Writes) == 0 {
			return nil, nil
		}
		return tx.close(), nil
	})
}

// AnyReleased reports whether any place waits to be freed.
func (c *Catalog) AnyReleased(ctx context.Context) (bool, error) {
	result, err := c.read(ctx, kv.Query{Ranges: []kv.Range{{Start: []byte{queueSpace}, End: []byte{queueSpace + 1}, Limit: 1}}})
	return err == nil && len(result.Pages[0].Entries) > 0, err
}
