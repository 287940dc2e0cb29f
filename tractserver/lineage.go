package tractserver

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

const (
	// lineageRecord holds a lineage. Big-endian:
	//
	//	| the mark's token: 16 | its revision: 8 | generation: 8 |
	lineageRecord = "lineage"
	lineageBytes  = 32
	// attestEvery is the most history that a crash can leave unrecorded, on either side.
	attestEvery = time.Second
)

// A lineage is how a disk and the metaservers' store each notice that the other has been
// swapped for an older copy. The disk keeps the store's latest mark, and the store the disk's generation.
type lineage struct {
	mark       wire.Mark
	generation uint64
}

// A lineageState is a disk's lineage as it is stored, and whether that is up to date.
type lineageState struct {
	stored atomic.Pointer[lineage]
	// written is set after each write, and cleared as the generation rises.
	written atomic.Bool
}

func (l *lineageState) noteWrite(tract *model.Tract) {
	// Recording a generation adds to the backup, which must not raise the generation in turn.
	if tract.Kind != model.Backup && !l.written.Load() {
		l.written.Store(true)
	}
}

func storedLineage(d *disk.Disk) (stored lineage) {
	if record := d.Records()[lineageRecord]; len(record) == lineageBytes {
		stored.mark = wire.Mark{Token: [16]byte(record), Revision: binary.BigEndian.Uint64(record[16:])}
		stored.generation = binary.BigEndian.Uint64(record[24:])
	}
	return stored
}

func (s *diskServer) loadLineage() {
	s.lineage.stored.Store(new(storedLineage(s.disk)))
	// A copy from before this run is old as soon as the run is on record.
	s.lineage.written.Store(true)
}

func (s *diskServer) storeLineage(ctx context.Context, next lineage) error {
	record := binary.BigEndian.AppendUint64(slices.Clone(next.mark.Token[:]), next.mark.Revision)
	if err := s.disk.SetRecordsContext(ctx, map[string][]byte{lineageRecord: binary.BigEndian.AppendUint64(record, next.generation)}); err != nil {
		return err
	}
	s.lineage.stored.Store(&next)
	return nil
}

func (s *diskServer) attest(ctx context.Context, starting bool) (wire.Endorsement, error) {
	stored := s.lineage.stored.Load()
	return s.config.Cluster.Metaserver().Attest(ctx, wire.Attestation{
		Cluster: s.disk.Identity().Cluster, Disk: s.id, Mark: stored.mark, Generation: stored.generation, Starting: starting,
	})
}

// checkLineage comes before the disk acts on any layout, or answers anyone. Its error
// wraps base.ErrOldCatalog if it is the store that is old.
func (s *diskServer) checkLineage(ctx context.Context) error {
	s.loadLineage()
	endorsement, err := s.attest(ctx, true)
	for errors.Is(err, base.ErrUnavailable) && clock.Sleep(ctx, heartbeatInterval) == nil {
		endorsement, err = s.attest(ctx, true)
	}
	switch {
	case errors.Is(err, base.ErrOlderRelease):
		return nil
	case err == nil && endorsement.Generation > s.lineage.stored.Load().generation:
		s.admitOlderCopy(ctx, endorsement.Generation)
	}
	return err
}

// admitOlderCopy has the disk refilled, like one whose journal was damaged. The damage is
// stored before the generation, so a crash between the two cannot hide it.
func (s *diskServer) admitOlderCopy(ctx context.Context, generation uint64) {
	s.log.Error("the disk is an older copy of itself, and will be refilled from its peers; `flatstore check` names what only it had")
	next := lineage{s.lineage.stored.Load().mark, generation}
	err := s.disk.MarkDamaged()
	if err == nil {
		err = s.storeLineage(ctx, next)
	}
	if err != nil {
		s.log.Warn("cannot record that, so the next start will find it again", zap.Error(err))
		s.lineage.stored.Store(&next)
	}
}

var errOlderCopy = fmt.Errorf("%w: it is an older copy of itself; start its server again to have it refilled", base.ErrRefused)

// keepLineage exchanges lineages with the leader until ctx ends, and then once more.
// It returns errOlderCopy if the disk began its run under a leader that could not tell.
func (s *diskServer) keepLineage(ctx context.Context) error {
	// The first round trip learns the mark, and the second reports the generation that was stored with it.
	twice := func(ctx context.Context) error {
		if err := s.exchangeLineage(ctx); err != nil {
			return err
		}
		return s.exchangeLineage(ctx)
	}
	// Any other error is one that the heartbeats report.
	for err := twice(ctx); clock.Sleep(ctx, attestEvery) == nil; err = s.exchangeLineage(ctx) {
		if errors.Is(err, errOlderCopy) {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), attestEvery)
	defer cancel()
	_ = twice(ctx) // The leader may have stopped first.
	return nil
}

func (s *diskServer) exchangeLineage(ctx context.Context) error {
	stored := *s.lineage.stored.Load()
	endorsement, err := s.attest(ctx, false)
	if err != nil {
		return err
	}
	if endorsement.Generation > stored.generation {
		s.admitOlderCopy(ctx, endorsement.Generation)
		return errOlderCopy
	}
	next, written := lineage{cmp.Or(endorsement.Mark, stored.mark), stored.generation}, s.lineage.written.Swap(false)
	if written {
		next.generation++
	}
	if next == stored {
		return nil
	}
	err = s.storeLineage(ctx, next)
	if err != nil && written {
		s.lineage.written.Store(true)
	}
	return err
}
