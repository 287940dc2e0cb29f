package admin

import (
	"context"
	"encoding/binary"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// cleanCheckKey is in the metaservers' store. It holds, in 8 bytes, big-endian, the epoch of the
// tables at which the last check began that covered all objects and found none lost.
const cleanCheckKey = "k"

func (s *Server) readCleanCheck(ctx context.Context) (began tlt.Epoch, read kv.Result, err error) {
	read, err = s.config.MetaStore.Read(ctx, kv.Query{Keys: [][]byte{[]byte(cleanCheckKey)}})
	if err == nil && len(read.Entries[0].Value) == 8 {
		began = tlt.Epoch(binary.BigEndian.Uint64(read.Entries[0].Value))
	}
	return began, read, err
}

// recordCleanCheck records that a full check which began at an epoch found nothing lost. That clears the
// warnings of notePossibleLoss about earlier damage.
func (s *Server) recordCleanCheck(ctx context.Context, began tlt.Epoch) error {
	last, read, err := s.readCleanCheck(ctx)
	if err != nil || last >= began {
		return err
	}
	txn := kv.NewTxn(read.Revision)
	txn.Put([]byte(cleanCheckKey), binary.BigEndian.AppendUint64(nil, uint64(began)))
	_, err = s.config.MetaStore.Commit(ctx, txn)
	return err
}

// notePossibleLoss lowers health from when a disk may have lost the only copy of something, until a check finds nothing lost.
func (s *Server) notePossibleLoss(ctx context.Context, status *Status, overview *wire.Overview) error {
	checked, _, err := s.readCleanCheck(ctx)
	for _, disk := range overview.Disks {
		if err == nil && disk.DoubtedSince > checked {
			status.degrade("disk %s was damaged or an older copy of itself, and some of its data had no other copy. Run `flatstore check --quick`, "+
				"and upload again or delete what it names as lost. This note goes when a check finds nothing lost", disk.ID)
		}
	}
	return err
}
