package tractserver

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

const (
	// scrubRecord holds a scrubPosition, so that the scrub resumes after a restart.
	scrubRecord = "scrub"
	// saveScrubEvery is the most progress that a restart loses.
	saveScrubEvery = 10 * time.Minute
	// scrubStep is the longest sleep before the scrub recomputes its rate.
	scrubStep = time.Minute
)

// A scrubPosition is how far the scrub has come. A small disk's whole index is one
// page, so the place also counts tracts within the page, in order of ID. Writes
// and deletes may shift a tract behind the place; that tract waits for the next
// pass.
//
//	| the page's cursor: 4 | its tracts that are done: 4 |
type scrubPosition struct{ cursor, done uint32 }

func (s *diskServer) loadScrubPosition() scrubPosition {
	record := s.disk.Records()[scrubRecord]
	if len(record) != 8 {
		return scrubPosition{}
	}
	return scrubPosition{binary.BigEndian.Uint32(record), binary.BigEndian.Uint32(record[4:])}
}

func (s *diskServer) saveScrubPosition(place scrubPosition) {
	record := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, place.cursor), place.done)
	if err := s.disk.SetRecords(map[string][]byte{scrubRecord: record}); err != nil && s.disk.Failure() == nil {
		s.log.Warn("cannot record the scrub's progress", zap.Error(err))
	}
}

func byName(a, b model.TractInfo) int {
	return cmp.Or(bytes.Compare(a.ID.Blob[:], b.ID.Blob[:]), cmp.Compare(a.ID.Tract, b.ID.Tract))
}

// scrub reads every tract once in each ScrubInterval, at an even pace, and
// replaces those that fail their checksums. It sleeps after each read and not
// before, so it makes progress even if the server restarts more often than a
// sleep lasts.
func (s *diskServer) scrub(ctx context.Context) {
	var credit float64
	var saved time.Time
	idle := min(scrubStep, s.config.ScrubInterval)
	// A server that has just started has more pressing work.
	_ = clock.Sleep(ctx, idle)
	for place := s.loadScrubPosition(); ctx.Err() == nil; {
		tracts, next := s.disk.Scan(place.cursor)
		// Only reads pace the scrub. With none to make, as while a hung disk holds up the deletes of all its tracts, it would spin.
		if !slices.ContainsFunc(tracts, func(tract model.TractInfo) bool { return s.keeps(tract.ID) }) {
			_ = clock.Sleep(ctx, idle)
		}
		slices.SortFunc(tracts, byName)
		for _, tract := range tracts[min(int(place.done), len(tracts)):] {
			place.done++
			if !s.keeps(tract.ID) {
				continue
			}
			err := s.scrubTract(ctx, tract)
			if ctx.Err() != nil {
				return
			} else if err != nil {
				s.log.Warn("the scrub cannot repair a tract yet", zap.Stringer("tract", tract.ID), zap.Error(err))
			}
			if time.Since(saved) > saveScrubEvery {
				s.saveScrubPosition(place)
				saved = time.Now()
			}
			credit = s.awaitCredit(ctx, credit, tract.Length)
		}
		place = scrubPosition{cursor: next}
	}
}

// renewJournal does for the disk's own records what the scrub does for its tracts.
func (s *diskServer) renewJournal(ctx context.Context) {
	for clock.Sleep(ctx, s.config.ScrubInterval) == nil {
		if err := s.disk.RenewJournal(ctx); err != nil && ctx.Err() == nil && s.disk.Failure() == nil {
			s.log.Warn("cannot renew the disk's journal", zap.Error(err))
		}
	}
}

// awaitCredit paces the scrub like a token bucket. It waits until credit, in bytes,
// covers a read of the given length, and returns the credit that is left.
func (s *diskServer) awaitCredit(ctx context.Context, credit float64, length int) float64 {
	const block, minWait = 4 << 10, 10 * time.Millisecond
	cost := float64(max(1, (length+block-1)/block) * block)
	for credit < cost && ctx.Err() == nil {
		perSecond := max(float64(s.disk.Usage().UsedBytes), cost) / s.config.ScrubInterval.Seconds()
		wait := min(max((cost-credit)/perSecond, minWait.Seconds()), scrubStep.Seconds())
		_ = clock.Sleep(ctx, time.Duration(wait*float64(time.Second)))
		credit += wait * perSecond
	}
	return credit - cost
}

func (s *diskServer) scrubTract(ctx context.Context, tract model.TractInfo) error {
	if tract.ID.Mutable() {
		return s.scrubMutable(ctx, tract)
	}
	return s.repairTract(ctx, tract.ID)
}

// repairTract replaces a tract that fails its checksums, cannot be read, or is only a marker.
// A bad copy that nothing can replace stays, and is listed as damaged.
func (s *diskServer) repairTract(ctx context.Context, id model.TractID) error {
	tract, damage := s.verify(ctx, id)
	switch {
	case damage == nil || errors.Is(damage, base.ErrNoTract):
		s.disk.ForgetUnreadable(id)
		s.filler.setDamaged(id, false)
		return nil
	case errors.Is(damage, base.ErrCorrupt):
		s.disk.ForgetUnreadable(id)
	case !errors.Is(damage, base.ErrUnreadable):
		return nil
	}
	// A tract that has been deleted meanwhile must not come back.
	admit := func() error {
		if !s.keeps(id) {
			return fmt.Errorf("tract %s: %w", id, base.ErrNoTract)
		}
		return nil
	}
	repaired, err := s.copyTract(ctx, tract, disk.WriteOptions{Reserve: true, Admit: admit})
	switch lost := errors.Is(err, errNoGoodCopy); {
	case repaired:
		s.log.Warn("repaired a damaged tract", zap.Stringer("tract", id), zap.NamedError("damage", damage))
		s.filler.setDamaged(id, false)
		return nil
	case errors.Is(err, errSilent):
		return err
	case lost || errors.Is(err, base.ErrUnreadable):
		// Bytes that a device cannot read are missing for now, but not known to be lost.
		changed := tract.Kind != model.Ruined && s.filler.setDamaged(id, true)
		if changed && lost && errors.Is(damage, base.ErrCorrupt) {
			s.noteLoss(id, err)
		}
		return nil
	case errors.Is(err, base.ErrNoTract):
		return nil
	}
	return err
}

// verify reads the disk's own copy of a tract from the medium.
func (s *diskServer) verify(ctx context.Context, id model.TractID) (model.TractInfo, error) {
	tract, _ := s.disk.Stat(id)
	buf, err := s.config.RepairMemory.Get(ctx, tract.Length)
	if err != nil {
		return tract, err
	}
	defer s.config.RepairMemory.Put(buf)
	_, err = s.FetchTract(ctx, id, buf)
	if now, held := s.disk.Stat(id); held && now != tract {
		return tract, fmt.Errorf("tract %s was replaced as it was read: %w", id, base.ErrConflict)
	}
	return tract, err
}
