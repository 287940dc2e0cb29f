package catalog

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A BlobID is the GUID of a write-once blob. It includes the sweep period in
// which its upload began, so that an orphan's age is known without a clock.
// Big-endian:
//
//	| incarnation: 2 | period count: 4 | random: 10 |
type BlobID [16]byte

// NewBlobID returns a fresh id. Every attempt at a write takes its own.
func NewBlobID(born SweepPeriod) BlobID {
	var id BlobID
	binary.BigEndian.PutUint64(id[:], uint64(born)<<16)
	rand.Read(id[6:])
	return id
}

// Expired reports whether, in the given period, the blob is too old to be
// committed for the first time. Only then may it be deleted as an orphan.
func (id BlobID) Expired(current SweepPeriod) bool {
	born := SweepPeriod(binary.BigEndian.Uint64(id[:]) >> 16)
	return born+OrphanPeriods <= current
}

// HotTable is the ID of the replicated table that new blobs are written to.
const HotTable = 1

// A Place is something that the disks store and free as a whole: a hot blob, a
// volume, or a volume's remote copy in another site.
type Place struct {
	ID    BlobID
	Table uint16
	Size  int64
}

// A Blob says where a blob's bytes lie. Parts point at it by id, so a copy
// moves no data, and moving the data changes no object.
type Blob struct {
	ID   BlobID
	Size int64
	// Created is set when the blob is first committed. It only decides when the
	// blob is packed into the warm tier, and PostponePacking may move it.
	Created time.Time
	// PackSoon says that a storage class has asked for the warm tier.
	PackSoon bool
	// Warm is nil while the blob is in the hot table, under its own id.
	Warm *Warm
}

// Place returns the blob's hot copy, or its volume.
func (b Blob) Place() Place {
	if b.Warm != nil {
		return b.Warm.Volume
	}
	return Place{ID: b.ID, Table: HotTable, Size: b.Size}
}

// Blobs looks blobs up. If one has lost its last reference, the error is
// ErrReplaced. Otherwise their places are not freed for at least a grace
// period.
func (c *Catalog) Blobs(ctx context.Context, ids []BlobID) ([]Blob, error) {
	blobs, err := c.Surviving(ctx, ids)
	if err == nil && len(blobs) < len(ids) {
		return nil, ErrReplaced
	}
	return blobs, err
}

// Surviving looks blobs up, and leaves out those that have lost their last reference.
func (c *Catalog) Surviving(ctx context.Context, ids []BlobID) ([]Blob, error) {
	for retry := newBackoff(); ; {
		blobs, err := c.blobRecords(ctx, ids)
		if err != nil {
			return nil, err
		}
		found, err := c.loadRedundancy(ctx, blobs)
		if found || err != nil {
			return blobs, err
		}
		if !retry.wait(ctx) {
			return nil, errors.Join(ErrContended, ctx.Err())
		}
	}
}

func (c *Catalog) blobRecords(ctx context.Context, ids []BlobID) ([]Blob, error) {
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
	blobs := make([]Blob, 0, len(ids))
	for _, entry := range result.Entries {
		if entry.Exists() {
			blob, _, err := decodeBlob(entry)
			if err != nil {
				return nil, err
			}
			blobs = append(blobs, blob)
		}
	}
	return blobs, nil
}

// checkNotExpired refuses the first commit of a blob that is old enough to have been
// swept. The commit must be conditional on the sweep state's entry.
func checkNotExpired(id BlobID, sweepState kv.Entry) error {
	state, err := decodeSweepState(sweepState)
	if err == nil && id.Expired(state.Period) {
		return ErrBlobTooOld
	}
	return err
}

// Orphans returns those of the places that nothing refers to, and nothing ever
// will. Their Size is not looked at.
func (c *Catalog) Orphans(ctx context.Context, places []Place) ([]Place, error) {
	var orphans []Place
	for batch := range slices.Chunk(places, 1024) {
		// Use one read, so that a place that moves from its record to the free
		// queue is seen in one or the other.
		keys := [][]byte{{sweepStateSpace}}
		for _, place := range batch {
			keys = append(keys, place.recordKey(), queueKey(place), idKey(remoteCopySpace, place.ID))
		}
		result, err := c.get(ctx, keys...)
		if err != nil {
			return nil, err
		}
		state, err := decodeSweepState(result.Entries[0])
		if err != nil || state.Held {
			return nil, err
		}
		for i, place := range batch {
			inUse, err := isInUse(place, result.Entries[1+3*i])
			if err != nil {
				return nil, err
			}
			queued, remoteCopy := result.Entries[2+3*i].Exists(), result.Entries[3+3*i].Exists()
			if place.ID.Expired(state.Period) && !inUse && !queued && !remoteCopy {
				orphans = append(orphans, place)
			}
		}
	}
	return orphans, nil
}

// isInUse reports whether a place has a record. For a hot copy, the blob must
// also not have moved to the warm tier.
func isInUse(place Place, record kv.Entry) (bool, error) {
	if !record.Exists() || place.Table != HotTable {
		return record.Exists(), nil
	}
	blob, _, err := decodeBlob(record)
	return blob.Warm == nil, err
}
