package lineage

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/flatstore/flatstore/internal/kv"
	"github.com/flatstore/flatstore/internal/wire"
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

// A Verdict is what one state of the store says to a disk.
type Verdict struct {
	wire.Endorsement
	// Old says that the store lacks commits which the disk has been told of.
	Old bool

	record kv.Entry
}

// Judge compares a disk's mark with the store. The mark that it returns has the token and
// the revision of one state, so it is true even if the leadership has changed unnoticed.
func Judge(ctx context.Context, store kv.Store, disk tlt.DiskID, mark wire.Mark) (Verdict, error) {
	read, err := get(ctx, store, []byte(currentKey), append([]byte(endedSpace), mark.Token[:]...), diskKey(disk))
	if err != nil {
		return Verdict{}, err
	}
	current, ended := read.Entries[0], read.Entries[1]
	verdict := Verdict{record: read.Entries[2]}
	verdict.Mark.Revision = uint64(read.Revision)
	copy(verdict.Mark.Token[:], current.Value)
	if len(verdict.record.Value) == 8 {
		verdict.Generation = binary.BigEndian.Uint64(verdict.record.Value)
	}
	switch seen := kv.Revision(mark.Revision); {
	case seen == 0 || wire.IncarnationOf(seen) < wire.IncarnationOf(read.Revision):
	case mark.Token == verdict.Mark.Token:
		verdict.Old = seen > read.Revision
	default:
		// A token that the store never had has the revision 0.
		verdict.Old = seen >= ended.Revision
	}
	return verdict, nil
}

// Record notes that a disk has durably reached a generation, if that is above the verdict's.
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

func diskKey(disk tlt.DiskID) []byte {
	return binary.BigEndian.AppendUint64([]byte(diskSpace), uint64(disk))
}
