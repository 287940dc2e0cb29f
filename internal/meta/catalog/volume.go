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
	// Key is kept nowhere else, so deleting the blob's record deletes its bytes.
	Key [32]byte
	// Redundancy is the volume's, as of the lookup. The blob's record says only whether there is one.
	Redundancy SiteRedundancy
	guarded    bool
}

// A Volume is a write-once blob in a cell, packed with others.
type Volume struct {
	Place
	// LiveBytes is how much of it blobs with references take. It only ever falls.
	LiveBytes  int64
	Redundancy SiteRedundancy
	// BuddyLiveBytes is the same of the volume that it is paired with.
	BuddyLiveBytes int64
}

// A Move takes a blob from where it was read to a range of a new volume.
type Move struct {
	From Blob
	// To is complete but for its Volume.
	To Warm
}

// CommitVolume names a volume, and its second copy if one was written, and moves
// blobs into it: those that are still where they were read. Their hot copies join the queue.
// It returns how many it moved. If that is none, the volume has no name, and never will.
//
// No blob enters a volume later. So one that is empty stays empty, and can be freed.
func (c *Catalog) CommitVolume(ctx context.Context, written Written, moves []Move) (moved int, err error) {
	volume := Volume{Place: written.Places[0]}
	if len(written.Places) > 1 {
		volume.Redundancy.RemoteCopy = written.Places[1]
	}
	keys := written.keys()
	records := len(keys)
	// A blob that moved twice would leave its place twice, and that might then seem empty.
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
		books := newLedger(result.Revision)
		if err := books.admit(written, result.Entries[:records]); err != nil {
			return nil, err
		}
		moved = 0
		for i, entry := range result.Entries[records:] {
			if ok, err := books.move(entry, moves[i], volume); err != nil {
				return nil, err
			} else if ok {
				moved++
			}
		}
		if moved == 0 {
			return nil, nil
		}
		books.txn.Put(idKey(volumeSpace, volume.ID), encodeVolume(volume))
		if volume.Redundancy.Exists() {
			books.keepSpare(volume.Redundancy.RemoteCopy)
			books.add([]byte{mirroredCounter}, volume.Size)
		}
		books.add([]byte{deadCounter}, volume.Size)
		return books.close(), nil
	})
	return moved, err
}

// move reports false if the blob has been deleted, or moved by a rival, since it was read.
func (l *ledger) move(entry kv.Entry, move Move, volume Volume) (bool, error) {
	if !entry.Exists() {
		return false, nil
	}
	blob, references, err := decodeBlob(entry)
	if err != nil || blob.Place() != move.From.Place() {
		return false, err
	}
	l.txn.IfUnchanged(entry)
	l.leave(blob)
	move.To.Volume, move.To.guarded = volume.Place, volume.Redundancy.Exists()
	blob.Warm = &move.To
	l.arrive(blob, references)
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

// Volume looks a volume up, but for its live bytes. It reports false if that has been freed.
func (c *Catalog) Volume(ctx context.Context, id BlobID) (Volume, bool, error) {
	result, err := c.get(ctx, idKey(volumeSpace, id))
	if err != nil || !result.Entries[0].Exists() {
		return Volume{}, false, err
	}
	volume, err := decodeVolume(result.Entries[0])
	return volume, err == nil, err
}

// FreeVolume puts a volume in the queue, with its guard, if no blob is in it or in
// its buddy. It returns how many volumes it freed.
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
		guard := volume.Redundancy
		live, err := c.read(ctx, kv.Query{Counters: [][]byte{idKey(liveCounter, id), idKey(liveCounter, guard.Buddy.ID)}})
		if err != nil || live.Counters[0] > 0 || live.Counters[1] > 0 {
			return nil, err
		}
		// The records of a pair change only together, so one condition covers both.
		books := newLedger(record.Revision)
		books.txn.IfUnchanged(record.Entries...)
		books.enqueue(volumeSpace, volume.Place)
		freed = 1
		if guard.Paired() {
			books.enqueue(volumeSpace, guard.Buddy)
			freed = 2
		}
		books.dropSpare(volume)
		return books.close(), nil
	})
	return freed, err
}

// CellCounts returns the number of volumes and spares in each of some cells.
func (c *Catalog) CellCounts(ctx context.Context, tables []uint16) ([]int64, error) {
	counters := make([][]byte, len(tables))
	for i, table := range tables {
		counters[i] = tableKey(cellCounter, table)
	}
	result, err := c.read(ctx, kv.Query{Counters: counters})
	return result.Counters, err
}

// CloseCell makes sure that no volume is ever committed to a cell, provided that
// it has none, named or in the queue. It reports whether the cell is closed, and
// may so be dropped.
func (c *Catalog) CloseCell(ctx context.Context, table uint16) (bool, error) {
	counter := tableKey(cellCounter, table)
	result, err := c.read(ctx, kv.Query{Counters: [][]byte{counter}})
	if err != nil || result.Counters[0] > 0 {
		return false, err
	}
	txn := kv.NewTxn(result.Revision)
	txn.AtMost = []kv.CounterAmount{{Counter: counter}}
	txn.Put(tableKey(closedSpace, table), encodeIDs[BlobID](nil))
	return won(c.commit(ctx, txn))
}
