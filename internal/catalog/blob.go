package catalog

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"slices"

	"github.com/flatstore/flatstore/internal/kv"
)

// A BlobID is the GUID of a write-once blob. It carries the epoch of its birth,
// so that an orphan's age can be told with no clock. Big-endian:
//
//	| incarnation: 2 | epoch count: 4 | random: 10 |
type BlobID [16]byte

// NewBlobID returns a fresh id. Every attempt at a write takes its own.
func NewBlobID(born Epoch) BlobID {
	var id BlobID
	binary.BigEndian.PutUint64(id[:], uint64(born)<<16)
	rand.Read(id[6:])
	return id
}

// Expired reports whether, in the given epoch, the blob is too old to be given
// its first name. Only then may it be deleted for having none.
func (id BlobID) Expired(current Epoch) bool {
	born := Epoch(binary.BigEndian.Uint64(id[:]) >> 16)
	return born+OrphanEpochs <= current
}

// A Blob says where a blob's bytes lie. Parts point at it by id, so a copy
// moves no data, and moving the data changes no object.
type Blob struct {
	ID    BlobID
	Table uint16
	Size  int64
}

// Blobs looks blobs up. If one has lost its last reference, the error is
// ErrReplaced. Otherwise none is freed until a grace period from now has passed.
func (c *Catalog) Blobs(ctx context.Context, ids []BlobID) ([]Blob, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	keys := make([][]byte, len(ids))
	for i, id := range ids {
		keys[i] = idKey(blobSpace, id)
	}
	result, err := c.get(ctx, keys...)
	if err != nil {
		return nil, err
	}
	blobs := make([]Blob, len(ids))
	for i, entry := range result.Entries {
		if !entry.Exists() {
			return nil, ErrReplaced
		}
		if blobs[i], _, err = decodeBlob(entry); err != nil {
			return nil, err
		}
	}
	return blobs, nil
}

// Orphans returns those of the blobs that have no name and can never get one.
// Their Size is not looked at.
func (c *Catalog) Orphans(ctx context.Context, blobs []Blob) ([]Blob, error) {
	var orphans []Blob
	for batch := range slices.Chunk(blobs, 1024) {
		// One read: a blob moves from its record to the queue, and must be seen in either.
		keys := [][]byte{{epochSpace}}
		for _, blob := range batch {
			keys = append(keys, idKey(blobSpace, blob.ID), queueKey(blob))
		}
		result, err := c.get(ctx, keys...)
		if err != nil {
			return nil, err
		}
		state, err := decodeEpoch(result.Entries[0])
		if err != nil {
			return nil, err
		}
		for i, blob := range batch {
			record, queued := result.Entries[1+2*i], result.Entries[2+2*i]
			if blob.ID.Expired(state.Epoch) && !record.Exists() && !queued.Exists() {
				orphans = append(orphans, blob)
			}
		}
	}
	return orphans, nil
}

// allBuckets stands for every bucket in the keys of counters.
const allBuckets BucketID = 0

// Usage is what the catalog has counted at commit.
type Usage struct {
	Objects int64
	// ObjectBytes is the size of all objects and of the parts of unfinished uploads.
	ObjectBytes int64
	// TableBytes is the size of the blobs with references in one table. It
	// counts copies once, and leaves out objects that live in their record.
	TableBytes int64
	// QueuedBytes is the size of the blobs that wait to be freed.
	QueuedBytes int64
}

// Usage returns the totals over all buckets.
func (c *Catalog) Usage(ctx context.Context, table uint16) (Usage, error) {
	result, err := c.read(ctx, kv.Query{Counters: [][]byte{
		bucketKey(objectCounter, allBuckets, ""), bucketKey(sizeCounter, allBuckets, ""),
		tableKey(table), {queueCounter},
	}})
	if err != nil {
		return Usage{}, err
	}
	n := result.Counters
	return Usage{Objects: n[0], ObjectBytes: n[1], TableBytes: n[2], QueuedBytes: n[3]}, nil
}
