package catalog

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A change is one attempt at a transaction within a bucket. It adds up the
// parts that are added and removed, and finish turns those sums into updates of
// the blobs' reference counts and the usage counters.
type change struct {
	catalog *Catalog
	// bucket is the version of the bucket that the commit is conditional on.
	bucket *Bucket
	ledger

	fresh      *Blob
	references map[BlobID]int64
	packSoon   map[BlobID]bool
	objects    int64
	bytes      int64
}

// begin reads query, and starts a change that holds only if the bucket and the
// keys of the query stay as they are.
func (c *Catalog) begin(ctx context.Context, bucket *Bucket, query kv.Query) (*change, kv.Result, error) {
	read, err := c.readIn(ctx, bucket, query)
	if err != nil {
		return nil, read, err
	}
	if entry := read.Entries[len(read.Entries)-1]; entry.Revision != bucket.revision {
		if bucket, err = decodeBucket(entry); err != nil {
			return nil, read, err
		}
	}
	ch := &change{catalog: c, bucket: bucket, ledger: newLedger(read.Revision), references: map[BlobID]int64{}}
	ch.txn.IfUnchanged(read.Entries...)
	return ch, read, nil
}

// beginAdding is begin for a change that makes the catalog larger.
func (c *Catalog) beginAdding(ctx context.Context, bucket *Bucket, query kv.Query) (*change, kv.Result, error) {
	change, read, err := c.begin(ctx, bucket, query)
	if err == nil && read.LowOnSpace {
		return nil, read, ErrFull
	}
	return change, read, err
}

// admit registers the new blob that this change commits, if any. It refuses one
// that is old enough to have been swept. The sweep state's entry must be among
// those that begin read.
func (ch *change) admit(fresh *Blob, sweepState kv.Entry) error {
	if fresh == nil {
		return nil
	}
	ch.fresh, fresh.Created = fresh, ch.catalog.now()
	return checkNotExpired(fresh.ID, sweepState)
}

// countParts adds (sign 1) or removes (sign -1) the parts' bytes and references.
func (ch *change) countParts(sign int64, parts ...Part) {
	for _, part := range parts {
		ch.bytes += sign * part.Size
		if part.Blob != (BlobID{}) {
			ch.references[part.Blob] += sign
		}
	}
}

// loadParts loads an object's parts. If they are gone, the object has changed
// since it was read, which is a conflict.
func (ch *change) loadParts(ctx context.Context, object *Object) error {
	err := ch.catalog.LoadParts(ctx, object)
	if errors.Is(err, ErrReplaced) {
		return fmt.Errorf("parts of %q are gone: %w", object.Key, kv.ErrConflict)
	}
	return err
}

// finish checks the quota, adds the reference counts and the usage, and returns
// the transaction.
func (ch *change) finish(ctx context.Context) (*kv.Txn, error) {
	if err := ch.enforceQuota(ctx, sizeCounter, ch.bytes, ch.bucket.Quota.Bytes, "bytes"); err != nil {
		return nil, err
	}
	if err := ch.enforceQuota(ctx, objectCounter, ch.objects, ch.bucket.Quota.Objects, "objects"); err != nil {
		return nil, err
	}
	for _, bucket := range []BucketID{ch.bucket.ID, allBuckets} {
		ch.txn.Add(bucketKey(objectCounter, bucket, ""), ch.objects)
		ch.txn.Add(bucketKey(sizeCounter, bucket, ""), ch.bytes)
	}
	var keys [][]byte
	for id, delta := range ch.references {
		switch {
		case ch.fresh != nil && id == ch.fresh.ID:
			ch.fresh.PackSoon = ch.packSoon[id]
			ch.addBlob(*ch.fresh, delta)
		case delta != 0 || ch.packSoon[id]:
			keys = append(keys, idKey(blobSpace, id))
		}
	}
	if len(keys) == 0 {
		return ch.close(), nil
	}
	read, err := ch.catalog.get(ctx, keys...)
	if err != nil {
		return nil, err
	}
	ch.txn.IfUnchanged(read.Entries...)
	for _, entry := range read.Entries {
		if err := ch.applyReferences(entry); err != nil {
			return nil, err
		}
	}
	return ch.close(), nil
}

// applyReferences updates one blob's reference count. At zero the record is deleted, so
// no copy can revive the blob. A warm blob's encryption key goes with it.
func (ch *change) applyReferences(entry kv.Entry) error {
	delta := ch.references[BlobID(entry.Key[1:])]
	if !entry.Exists() {
		if delta > 0 {
			return ErrReplaced
		}
		// Another writer has removed the same parts, so this commit will conflict.
		return nil
	}
	blob, references, err := decodeBlob(entry)
	if err != nil {
		return err
	}
	references += delta
	switch {
	case references <= 0:
		ch.txn.Delete(entry.Key)
		ch.removeBlob(blob)
	case ch.packSoon[blob.ID] && blob.Warm == nil && !blob.PackSoon:
		ch.reindex(blob, Blob{ID: blob.ID, Size: blob.Size, Created: ch.catalog.now(), PackSoon: true}, references)
	default:
		ch.txn.Put(entry.Key, encodeBlob(blob, references))
	}
	return nil
}
