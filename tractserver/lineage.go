package tractserver

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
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
	//	| the mark's token: 16 | its revision: 8 | generation: 8 | the mark's BackedUp: 8 |
	lineageRecord = "lineage"
	lineageBytes  = 40
	// rivalHeartbeats is how many heartbeats of another run prove it alive. One or
	// two may have been on their way when it ended.
	rivalHeartbeats = 4
	// attestEvery is how often the lineage is exchanged with the leader. A
	// rollback by less than this may go unnoticed, on either side.
	attestEvery = time.Second
)

// A lineage lets a disk and the metaservers' store each detect that the other
// has been rolled back to an older copy. The disk stores the store's latest
// mark. The store records the disk's generation, which rises as the disk takes
// writes.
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
	// Recording a generation in the store writes backup tracts. If those raised
	// the generation in turn, an idle cluster would never stop writing.
	if tract.Kind != model.Backup && !l.written.Load() {
		l.written.Store(true)
	}
}

func storedLineage(d *disk.Disk) (stored lineage) {
	if record := d.Records()[lineageRecord]; len(record) == lineageBytes {
		stored.mark = wire.Mark{Token: [16]byte(record), Revision: binary.BigEndian.Uint64(record[16:])}
		stored.generation, stored.mark.BackedUp = binary.BigEndian.Uint64(record[24:]), binary.BigEndian.Uint64(record[32:])
	}
	return stored
}

func (s *diskServer) loadLineage() {
	s.lineage.stored.Store(new(storedLineage(s.disk)))
	// Raise the generation in every run, so that a copy of the disk from before
	// the run is seen to be old.
	s.lineage.written.Store(true)
}

func (s *diskServer) storeLineage(ctx context.Context, next lineage) error {
	record := slices.Clone(next.mark.Token[:])
	for _, number := range []uint64{next.mark.Revision, next.generation, next.mark.BackedUp} {
		record = binary.BigEndian.AppendUint64(record, number)
	}
	if err := s.disk.SetRecordsContext(ctx, map[string][]byte{lineageRecord: record}); err != nil {
		return err
	}
	s.lineage.stored.Store(&next)
	return nil
}

func (s *diskServer) attest(ctx context.Context, starting bool) (wire.Endorsement, error) {
	stored := s.lineage.stored.Load()
	return s.config.Cluster.Metaserver().Attest(ctx, wire.Attestation{
		Cluster: s.disk.Identity().Cluster, Disk: s.id, Address: s.config.Address,
		Mark: stored.mark, Generation: stored.generation, Starting: starting,
	})
}

// checkLineage must run before the disk adopts a layout or serves a request. If
// the disk has been rolled back, it marks the disk damaged. If the store has,
// its error wraps base.ErrOldCatalog.
func (s *diskServer) checkLineage(ctx context.Context) error {
	s.loadLineage()
	endorsement, err := s.awaitEndorsement(ctx)
	switch {
	case errors.Is(err, base.ErrOlderRelease):
		return nil
	case err == nil && endorsement.Generation > s.lineage.stored.Load().generation:
		s.markRolledBack(ctx, endorsement.Generation)
	}
	return err
}

// ErrLeftOut means that the leader does not take a disk in, until the operator has decided about it. It is left untouched.
var ErrLeftOut = errors.New("it is left out of the cluster")

// awaitEndorsement waits for a leader, and for any run of the disk at another address to fall silent, as it
// does after a move. If that run goes on, this disk is a copy. It is refused, and does not wait on: it
// would take the true disk's place at that one's next restart.
func (s *diskServer) awaitEndorsement(ctx context.Context) (wire.Endorsement, error) {
	// A new leader counts from zero again.
	for fewest := uint64(math.MaxUint64); ; {
		endorsement, err := s.attest(ctx, true)
		switch rival := endorsement.Rival; {
		case errors.Is(err, base.ErrRefused):
			return endorsement, fmt.Errorf("%w: %w", ErrLeftOut, err)
		case errors.Is(err, base.ErrUnavailable):
		case err != nil || rival == nil:
			return endorsement, err
		default:
			fewest = min(fewest, rival.Heartbeats)
			if rival.Heartbeats-fewest >= rivalHeartbeats {
				return endorsement, fmt.Errorf("%w: it has the id of disk %s, which is running at %s, and only one of them may run. "+
					"If this is a copy, leave it stopped. If the disk has moved here, stop that server first", base.ErrRefused, s.id, rival.Address)
			}
		}
		if stopped := clock.Sleep(ctx, heartbeatInterval); stopped != nil {
			return endorsement, cmp.Or(err, stopped)
		}
	}
}

// markRolledBack marks the disk damaged, so that it is refilled, and takes on
// the store's generation. The damage is stored first, so a crash between the
// two steps cannot hide the rollback.
func (s *diskServer) markRolledBack(ctx context.Context, generation uint64) {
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

// keepLineage exchanges lineages with the leader until ctx ends, and then once
// more. It returns errOlderCopy if the disk turns out to have been rolled back,
// which the leader at its start could not tell.
func (s *diskServer) keepLineage(ctx context.Context) error {
	// The first round trip learns the mark, and the second reports the generation that was stored with it.
	twice := func(ctx context.Context) error {
		if err := s.exchangeLineage(ctx); err != nil {
			return err
		}
		return s.exchangeLineage(ctx)
	}
	// Other errors are ignored here, since the heartbeat loop logs them.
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
	if err != nil || endorsement.Rival != nil {
		return err
	}
	if endorsement.Generation > stored.generation {
		s.markRolledBack(ctx, endorsement.Generation)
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
