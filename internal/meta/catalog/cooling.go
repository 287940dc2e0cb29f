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

// coolIfCold sends the blobs of an object of a cold class to the warm tier, whatever their age.
func (ch *change) coolIfCold(object *Object) {
	if Coldness(object.Class) <= 0 {
		return
	}
	if ch.cooled == nil {
		ch.cooled = map[BlobID]bool{}
	}
	for _, part := range object.Parts {
		if part.Blob != (BlobID{}) {
			ch.cooled[part.Blob] = true
			ch.references[part.Blob] += 0
		}
	}
}

// RemoteCopy keeps the hot blobs of an object that will expire at the given time from
// being packed first. They age from then on, should they outlive it.
func (c *Catalog) RemoteCopy(ctx context.Context, object *Object, expires time.Time) error {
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
		books := newLedger(read.Revision)
		for _, entry := range slices.DeleteFunc(read.Entries, func(entry kv.Entry) bool { return !entry.Exists() }) {
			blob, references, err := decodeBlob(entry)
			if err != nil {
				return nil, err
			}
			if spared := blob; blob.Warm == nil && !blob.PackSoon && blob.Created.Before(expires) {
				spared.Created = expires
				books.txn.IfUnchanged(entry)
				books.reindex(blob, spared, references)
			}
		}
		if len(books.txn.Writes) == 0 {
			return nil, nil
		}
		return books.close(), nil
	})
}
