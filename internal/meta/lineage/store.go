package lineage

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// Begin commits the token of a new leadership. It must come before the leadership's
// other commits, or an old copy could catch up under a token that the disks know.
func Begin(ctx context.Context, store kv.Store) error {
	read, err := get(ctx, store, []byte(currentKey))
	if err != nil {
		return err
	}
	txn, next := kv.NewTxn(read.Revision), newToken()
	txn.IfUnchanged(read.Entries...)
	txn.Put([]byte(currentKey), next[:])
	if last := read.Entries[0]; last.Exists() {
		txn.Put(append([]byte(endedSpace), last.Value...), nil)
	}
	if _, err := store.Commit(ctx, txn); err != nil {
		return fmt.Errorf("commit the leadership's token: %w", err)
	}
	return nil
}

// A Verdict is the result of comparing a disk's mark with the store.
type Verdict struct {
	wire.Endorsement
	// Old says that the store lacks commits which the disk has been told of.
	Old bool
	// Missed says why it is old: the last restore went without this disk, and
	// found less of the backup than the disk knows to have been written.
	Missed bool
	// Replaced says, if Missed, that the restored store has written a backup of
	// its own since, which another restore would prefer.
	Replaced bool

	record kv.Entry
}

// Judge compares a disk's mark with the store. The mark that it returns takes
// its token and its revision from one read, so it is valid even if the leader
// has changed unnoticed.
func Judge(ctx context.Context, store kv.Store, disk tlt.DiskID, mark wire.Mark) (Verdict, error) {
	read, err := get(ctx, store, []byte(currentKey), append([]byte(endedSpace), mark.Token[:]...), diskKey(diskSpace, disk), diskKey(restoreSpace, disk),
		[]byte(reachedKey), []byte(kv.ShippedKey))
	if err != nil {
		return Verdict{}, err
	}
	shipped, err := kv.DecodeShipped(read.Entries[5])
	if err != nil {
		return Verdict{}, err
	}
	current, ended, restored, reached := read.Entries[0], read.Entries[1], read.Entries[3], read.Entries[4]
	sinceRestore := func(revision kv.Revision) bool {
		return model.IncarnationOf(revision) == model.IncarnationOf(read.Revision)
	}
	verdict := Verdict{record: read.Entries[2]}
	verdict.Mark.Revision, verdict.Mark.BackedUp = uint64(read.Revision), uint64(shipped.Safe)
	copy(verdict.Mark.Token[:], current.Value)
	verdict.Generation = numberIn(verdict.record.Value)
	switch seen := kv.Revision(mark.Revision); {
	case seen == 0:
	case model.IncarnationOf(seen) < model.IncarnationOf(read.Revision) && sinceRestore(restored.Revision):
		// The mark is from before a restore, which read this disk.
		verdict.Old = mark.Revision > numberIn(restored.Value)
	case model.IncarnationOf(seen) < model.IncarnationOf(read.Revision):
		// The restore went without this disk. Its revision proves nothing, since the
		// backup always lags. But what had been backed up was on most disks of its
		// row, so the restore lacks that only if it read older copies of disks.
		verdict.Missed = sinceRestore(reached.Revision) && mark.BackedUp > numberIn(reached.Value)
		verdict.Old, verdict.Replaced = verdict.Missed, verdict.Missed && sinceRestore(shipped.Safe)
	case mark.Token == verdict.Mark.Token:
		verdict.Old = seen > read.Revision
	default:
		// A token that the store never had has the revision 0.
		verdict.Old = seen >= ended.Revision
	}
	return verdict, nil
}

// Record stores that a disk has durably reached a generation, unless the store
// has that generation already.
func (v *Verdict) Record(ctx context.Context, store kv.Store, generation uint64) error {
	if generation <= v.Generation {
		return nil
	}
	txn := kv.NewTxn(kv.Revision(v.Mark.Revision))
	txn.IfUnchanged(v.record)
	txn.Put(v.record.Key, binary.BigEndian.AppendUint64(nil, generation))
	if _, err := store.Commit(ctx, txn); err != nil {
		return fmt.Errorf("record a disk's generation: %w", err)
	}
	v.Generation = generation
	return nil
}

// NoteRestore records, in a store that has begun its new incarnation, the marks of the disks that it was restored from,
// and the revision that their backup reached. That is 0 if the operator has chosen to do without later changes.
func NoteRestore(ctx context.Context, store kv.Store, disks []*wire.DiskInventory, reached kv.Revision) error {
	read, err := get(ctx, store)
	if err != nil {
		return err
	}
	txn := kv.NewTxn(read.Revision)
	for _, disk := range disks {
		txn.Put(diskKey(restoreSpace, disk.Disk), binary.BigEndian.AppendUint64(nil, disk.Mark.Revision))
	}
	if reached == 0 {
		txn.Delete([]byte(reachedKey))
	} else {
		txn.Put([]byte(reachedKey), binary.BigEndian.AppendUint64(nil, uint64(reached)))
	}
	_, err = store.Commit(ctx, txn)
	return err
}

// JustRestored reports whether the store has had no leadership since a restore that was meant to lose nothing.
func JustRestored(ctx context.Context, store kv.Store) (bool, error) {
	read, err := get(ctx, store, []byte(reachedKey), []byte(currentKey))
	return err == nil && read.Entries[0].Revision > read.Entries[1].Revision, err
}

func diskKey(space string, disk tlt.DiskID) []byte {
	return binary.BigEndian.AppendUint64([]byte(space), uint64(disk))
}
