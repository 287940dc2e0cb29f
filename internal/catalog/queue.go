package catalog

import (
	"context"

	"github.com/flatstore/flatstore/internal/kv"
)

// A Mark is a point in the catalog's history. Later marks are greater.
type Mark kv.Revision

// Mark returns the present: everything committed so far is at or before it.
func (c *Catalog) Mark(ctx context.Context) (Mark, error) {
	result, err := c.get(ctx, []byte{epochSpace})
	return Mark(result.Revision), err
}

// Released visits, in batches, the blobs in the queue that lost their last
// reference after one mark, and at or before another.
func (c *Catalog) Released(ctx context.Context, after, by Mark, visit func([]Blob) error) error {
	return c.scan(ctx, []byte{queueSpace}, func(entries []kv.Entry) error {
		var blobs []Blob
		for _, entry := range entries {
			if released := Mark(entry.Revision); released <= after || released > by {
				continue
			}
			blob, _, err := decodeBlob(entry)
			if err != nil {
				return err
			}
			blobs = append(blobs, blob)
		}
		if len(blobs) == 0 {
			return nil
		}
		return visit(blobs)
	})
}

// Forget takes blobs whose space has been freed out of the queue. Two
// collectors may both do so.
func (c *Catalog) Forget(ctx context.Context, blobs []Blob) error {
	keys := make([][]byte, len(blobs))
	for i, blob := range blobs {
		keys[i] = queueKey(blob)
	}
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, keys...)
		if err != nil {
			return nil, err
		}
		txn := kv.NewTxn(result.Revision)
		var bytes int64
		for i, entry := range result.Entries {
			if entry.Exists() {
				txn.IfUnchanged(entry)
				txn.Delete(entry.Key)
				bytes += blobs[i].Size
			}
		}
		if len(txn.Writes) == 0 {
			return nil, nil
		}
		txn.Add([]byte{queueCounter}, -bytes)
		return txn, nil
	})
}
