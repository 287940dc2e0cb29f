package catalog

import (
	"context"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// Coldness ranks a storage class: the higher, the colder. It is 0 for those that
// are stored hot, and negative for a name that is not a class.
func Coldness(class string) int {
	switch class {
	case "", "STANDARD", "REDUCED_REDUNDANCY":
		return 0
	}
	cold := []string{"STANDARD_IA", "INTELLIGENT_TIERING", "ONEZONE_IA", "GLACIER_IR", "GLACIER", "DEEP_ARCHIVE"}
	if at := slices.Index(cold, class); at >= 0 {
		return at + 1
	}
	return -1
}

// packSoonIfCold marks an object's blobs as PackSoon if its storage class is cold.
func (ch *change) packSoonIfCold(object *Object) {
	if Coldness(object.Class) <= 0 {
		return
	}
	if ch.packSoon == nil {
		ch.packSoon = map[BlobID]bool{}
	}
	for _, part := range object.Parts {
		if part.Blob != (BlobID{}) {
			ch.packSoon[part.Blob] = true
			ch.references[part.Blob] += 0
		}
	}
}

// PostponePacking keeps an object's hot blobs from being packed into the warm tier
// before the object expires. If they outlive that time, their age counts from
// it.
func (c *Catalog) PostponePacking(ctx context.Context, object *Object, expires time.Time) error {
	if err := c.LoadParts(ctx, object); err != nil {
		return err
	}
	var keys [][]byte
	for _, part := range object.Parts {
		if part.Blob != (BlobID{}) {
			keys = append(keys, idKey(blobSpace, part.Blob))
		}
	}
	if len(keys) == 0 {
		return nil
	}
	return c.update(ctx, func() (*kv.Txn, error) {
		read, err := c.get(ctx, keys...)
		if err != nil {
			return nil, err
		}
		tx := newLedger(read.Revision)
		for _, entry := range slices.DeleteFunc(read.Entries, func(entry kv.Entry) bool { return !entry.Exists() }) {
			blob, references, err := decodeBlob(entry)
			if err != nil {
				return nil, err
			}
			if postponed := blob; blob.Warm == nil && !blob.PackSoon && blob.Created.Before(expires) {
				postponed.Created = expires
				tx.txn.IfUnchanged(entry)
				tx.reindex(blob, postponed, references)
			}
		}
		if len(tx.txn.Writes) == 0 {
			return nil, nil
		}
		return tx.close(), nil
	})
}
