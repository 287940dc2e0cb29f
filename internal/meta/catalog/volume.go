package catalog

import (
	"context"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// MaxMoves bounds the blobs of one volume, so that one commit can move them all.
const MaxMoves = 4096

// A Warm place is a range of a volume that holds a blob, encrypted.
type Warm struct {
	Volume         Place
	Offset, Length int64
	// Key encrypts the blob. It is stored nowhere else, so deleting the blob's
	// record makes its bytes unreadable.
	Key [32]byte
	// Redundancy is the volume's, as of the lookup. The blob's own record stores
	// only whether there is any.
	Redundancy    SiteRedundancy
	hasRedundancy bool
}

// A Volume is a write-once blob in a cell, into which many blobs are packed.
type Volume struct {
	Place
	// LiveBytes is how much of it blobs with references take. It only ever falls.
	LiveBytes  int64
	Redundancy SiteRedundancy
	// BuddyLiveBytes is the LiveBytes of the volume that this one is paired with.
	BuddyLiveBytes int64
}

// A Move takes a blob from where it was read to a range of a new volume.
type Move struct {
	From Blob
	// To has every field set except Volume.
	To Warm
}

// CommitVolume records a volume, and its remote copy if one was written. It
// moves into the volume those of the blobs that are still where they were read,
// and queues their hot copies to be freed. It returns how many it moved. If
// that is none, the volume is not recorded, and never will be.
//
// No blob enters a volume later. So an empty volume stays empty, and can be
// freed.
func (c *Catalog) CommitVolume(ctx context.Context, written Written, moves []Move) (moved int, err error) {
	volume := Volume{Place: written.Places[0]}
	if len(written.Places) > 1 {
		volume.Redundancy.RemoteCopy = written.Places[1]
	}
	keys := written.keys()
	records := len(keys)
	// Drop duplicates. A blob that moved twice would be subtracted twice from its
	// old volume, which might then look empty and be freed.
	listed := map[BlobID]bool{}
	moves = slices.DeleteFunc(slices.Clone(moves), func(move Move) (again bool) {
		again, listed[move.From.ID] = listed[move.From.ID], true
		return again
	})
	for _, move := range moves {
		keys = append(keys, idKey(blobSpace, move.From.ID))
	}
	err = c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, keys...)
		if err != nil {
			return nil, err
		}
		tx := newLedger(result.Revision)
		if err := tx.admit(written, result.Entries[:records]); err != nil {
			return nil, err
		}
		moved = 0
		for i, entry := range result.Entries[records:] {
			if ok, err := tx.move(entry, moves[i], volume); err != nil {
				return nil, err
			} else if ok {
				moved++
			}
		}
		if moved == 0 {
			return nil, nil
		}
		tx.txn.Put(idKey(volumeSpace, volume.ID), encodeVolume(volume))
		if volume.Redundancy.Exists() {
			tx.addRemoteCopy(volume.Redundancy.RemoteCopy)
			tx.add([]byte{mirroredCounter}, volume.Size)
		}
		tx.add([]byte{deadCounter}, volume.Size)
		return tx.close(), nil
	})
	return moved, err
}

// move moves one blob. It reports false if the blob has been deleted or moved
// since it was read.
func (l *ledger) move(entry kv.Entry, move Move, volume Volume) (bool, error) {
	if !entry.Exists() {
		return false, nil
	}
	blob, references, err := decodeBlob(entry)
	if err != nil || blob.Place() != move.From.Place() {
		return false, err
	}
	l.txn.IfUnchanged(entry)
	l.removeBlob(blob)
	move.To.Volume, move.To.hasRedundancy = volume.Place, volume.Redundancy.Exists()
	blob.Warm = &move.To
	l.addBlob(blob, references)
	return true, nil
}

// Volumes visits every volume, in batches.
func (c *Catalog) Volumes(ctx context.Context, visit func([]Volume) error) error {
	return c.scan(ctx, []byte{volumeSpace}, func(entries []kv.Entry) (err error) {
		volumes, counters := make([]Volume, len(entries)), make([][]byte, 0, 2*len(entries))
		for i, entry := range entries {
			if volumes[i], err = decodeVolume(entry); err != nil {
				return err
			}
			counters = append(counters, idKey(liveCounter, volumes[i].ID), idKey(liveCounter, volumes[i].Redundancy.Buddy.ID))
		}
		result, err := c.read(ctx, kv.Query{Counters: counters})
		if err != nil {
			return err
		}
		for i := range volumes {
			volumes[i].LiveBytes, volumes[i].BuddyLiveBytes = result.Counters[2*i], result.Counters[2*i+1]
		}
		return visit(volumes)
	})
}

// Members returns the blobs that are in a volume, in order of offset.
func (c *Catalog) Members(ctx context.Context, volume BlobID) (ids []BlobID, err error) {
	err = c.scan(ctx, idKey(memberSpace, volume), func(entries []kv.Entry) error {
		for _, entry := range entries {
			member, err := decodeIDs[BlobID](entry)
			if err != nil {
				return err
			}
			ids = append(ids, member...)
		}
		return nil
	})
	return ids, err
}

// Volume looks a volume up, without its live bytes. It reports false if the
// volume has been freed.
func (c *Catalog) Volume(ctx context.Context, id BlobID) (Volume, bool, error) {
	result, err := c.get(ctx, idKey(volumeSpace, id))
	if err != nil || !result.Entries[0].Exists() {
		return Volume{}, false, err
	}
	volume, err := decodeVolume(result.Entries[0])
	return volume, err == nil, err
}

// FreeVolume queues a volume to be freed, with its remote copy and its buddy,
// if no blob is left in either volume. It returns how many volumes it queued.
func (c *Catalog) FreeVolume(ctx context.Context, id BlobID) (freed int, err error) {
	err = c.update(ctx, func() (*kv.Txn, error) {
		freed = 0
		record, err := c.get(ctx, idKey(volumeSpace, id))
		if err != nil || !record.Entries[0].Exists() {
			return nil, err
		}
		volume, err := decodeVolume(record.Entries[0])
		if err != nil {
			return nil, err
		}
		redundancy := volume.Redundancy
		live, err := c.read(ctx, kv.Query{Counters: [][]byte{idKey(liveCounter, id), idKey(liveCounter, redundancy.Buddy.ID)}})
		if err != nil || live.Counters[0] > 0 || live.Counters[1] > 0 {
			return nil, err
		}
		// The records of a pair change only together, so one condition covers both.
		tx := newLedger(record.Revision)
		tx.txn.IfUnchanged(record.Entries...)
		tx.enqueue(volumeSpace, volume.Place)
		freed = 1
		if redundancy.Paired() {
			tx.enqueue(volumeSpace, redundancy.Buddy)
			freed = 2
		}
		tx.freeRemoteCopy(volume)
		return tx.close(), nil
	})
	return freed, err
}

// CellCounts returns the number of volumes and remote copies in each of the
// given cells.
func (c *Catalog) CellCounts(ctx context.Context, tables []uint16) ([]int64, error) {
	counters := make([][]byte, len(tables))
	for i, table := range tables {
		counters[i] = tableKey(cellCounter, table)
	}
	result, err := c.read(ctx, kv.Query{Counters: counters})
	return result.Counters, err
}

// CloseCell forbids committing any more volumes to a cell, provided that the
// cell has none, live or queued. It reports whether the cell is closed, and so
// may be dropped.
func (c *Catalog) CloseCell(ctx context.Context, table uint16) (bool, error) {
	counter := tableKey(cellCounter, table)
	result, err := c.read(ctx, kv.Query{Counters: [][]byte{counter}})
	if err != nil || result.Counters[0] > 0 {
		return false, err
	}
	txn := kv.NewTxn(result.Revision)
	txn.AtMost = []kv.CounterAmount{{Counter: counter}}
	txn.Put(tableKey(closedSpace, table), encodeIDs[BlobID](nil))
	return committed(c.commit(ctx, txn))
}
