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

	record kv.Entry
}

// Judge compares a disk's mark with the store. The mark that it returns takes
// its token and its revision from one read, so it is valid even if the leader
// has changed unnoticed.
func Judge(ctx context.Context, store kv.Store, disk tlt.DiskID, mark wire.Mark) (Verdict, error) {
	read, err := get(ctx, store, []byte(currentKey), append([]byte(endedSpace), mark.Token[:]...), diskKey(diskSpace, disk), diskKey(restoreSpace, disk))
	if err != nil {
		return Verdict{}, err
	}
	current, ended, restored := read.Entries[0], read.Entries[1], read.Entries[3]
	verdict := Verdict{record: read.Entries[2]}
	verdict.Mark.Revision = uint64(read.Revision)
	copy(verdict.Mark.Token[:], current.Value)
	verdict.Generation = numberIn(verdict.record.Value)
	switch seen := kv.Revision(mark.Revision); {
	case seen == 0:
	case model.IncarnationOf(seen) < model.IncarnationOf(read.Revision):
		// The mark is from before a restore. It counts only if that restore read
		// this disk: a disk that it missed may be slightly ahead of the backup,
		// which proves nothing.
		verdict.Old = model.IncarnationOf(restored.Revision) == model.IncarnationOf(read.Revision) && mark.Revision > numberIn(restored.Value)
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

// NoteRestore records, in a store that has begun its new incarnation, the marks of the disks that it was restored from.
func NoteRestore(ctx context.Context, store kv.Store, disks []*wire.DiskInventory) error {
	read, err := get(ctx, store)
	if err != nil {
		return err
	}
	txn := kv.NewTxn(read.Revision)
	for _, disk := range disks {
		txn.Put(diskKey(restoreSpace, disk.Disk), binary.BigEndian.AppendUint64(nil, disk.Mark.Revision))
	}
	_, err = store.Commit(ctx, txn)
	return err
}

func diskKey(space string, disk tlt.DiskID) []byte {
	return binary.BigEndian.AppendUint64([]byte(space), uint64(disk))
}
