package mutable

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/rows"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// writeSpreadTimeout is how long a check waits for a write that some slots have to reach the others.
const writeSpreadTimeout = 10 * time.Second

var (
	errAway   = errors.New("it is away")
	errBehind = errors.New("it lacks the latest write")
)

// checkedCopies is a survey, with the results of reading each copy.
type checkedCopies struct {
	*survey
	// faults has one for each disk whose copy is not intact.
	faults map[tlt.DiskID]error
}

// checkTract returns nil for a tract that is checked under another disk's listing, that is outside the check's
// scope, or whose blob has been deleted. If it finds faults and the row has changed meanwhile, it starts
// again, since the change may be their cause.
func (k *checker) checkTract(ctx context.Context, tract listedTract, unlisted []tlt.DiskID) (*Finding, error) {
	row, err := k.rows.Row(ctx, tract.id)
	for err == nil {
		e := checkedCopies{k.survey(ctx, tract.id, row, 0, nil), map[tlt.DiskID]error{}}
		var finding *Finding
		if e.firstHolder(unlisted) == tract.disk && slices.ContainsFunc(row.Slots, k.covers) {
			finding = k.findFaults(ctx, e)
		}
		if e.failures() == nil && len(e.faults) == 0 {
			return finding, nil
		}
		row, err = k.rows.FreshRow(ctx, tract.id)
		if err == nil && row.Version == e.row.Version {
			if finding != nil {
				k.repairAndClassify(ctx, e, finding)
			}
			return finding, nil
		}
	}
	return nil, err
}

func (k *checker) covers(slot tlt.Slot) bool {
	return !slot.Pending && (k.check.Disk == 0 || slot.Disk == k.check.Disk)
}

// firstHolder returns the disk in whose listing the tract is checked, so that it is checked once.
func (s *survey) firstHolder(unlisted []tlt.DiskID) tlt.DiskID {
	for _, slot := range s.row.Slots {
		a := s.answerOf(slot.Disk)
		if a != nil && a.err == nil && a.info.Stamp != (model.Stamp{}) && !slices.Contains(unlisted, slot.Disk) {
			return slot.Disk
		}
	}
	return 0
}

// answerOf returns nil for a disk that is away.
func (s *survey) answerOf(disk tlt.DiskID) *answer {
	for i := range s.answers {
		if s.answers[i].slot.Disk == disk {
			return &s.answers[i]
		}
	}
	return nil
}

// findFaults fills in e.faults. It returns a finding with only its ID set, or nil if the blob has been deleted.
func (k *checker) findFaults(ctx context.Context, e checkedCopies) *Finding {
	k.readCopies(ctx, e, k.covers)
	if len(e.faults) == 0 {
		return &Finding{ID: e.id}
	}
	if k.deleted(ctx, e.survey) || (k.awaitWrite(ctx, e) && k.deleted(ctx, e.survey)) {
		return nil
	}
	if len(e.faults) > 0 && k.check.Disk != 0 {
		k.readCopies(ctx, e, func(slot tlt.Slot) bool { return !slot.Pending && !k.covers(slot) })
		k.awaitWrite(ctx, e)
	}
	return &Finding{ID: e.id}
}

func (k *checker) readCopies(ctx context.Context, e checkedCopies, wanted func(tlt.Slot) bool) {
	errs := make([]error, len(e.row.Slots))
	var reads sync.WaitGroup
	for i, slot := range e.row.Slots {
		if wanted(slot) {
			reads.Go(func() { errs[i] = k.readCopy(ctx, e.survey, slot.Disk) })
		}
	}
	reads.Wait()
	for i, err := range errs {
		if err != nil {
			e.faults[e.row.Slots[i].Disk] = err
		}
	}
}

func (k *checker) readCopy(ctx context.Context, s *survey, disk tlt.DiskID) error {
	switch a := s.answerOf(disk); {
	case a == nil:
		return fmt.Errorf("disk %s: %w", disk, errAway)
	case a.err != nil:
		return a.err
	case a.info.Stamp != s.highest().Stamp:
		return fmt.Errorf("disk %s: %w", disk, errBehind)
	case a.corrupt:
		return fmt.Errorf("disk %s: tract %s had no good copy when it was moved: %w", disk, s.id, base.ErrCorrupt)
	case k.check.Quick:
		return nil
	}
	// A write between two slices does no harm: each is verified by itself.
	return k.check.Reader.ReadSlices(ctx, disk, wholeChunks(s.highest().Length), func(ctx context.Context, server wire.Disk, offset int, buf []byte) error {
		_, _, _, err := server.ReadMutable(ctx, s.id, s.row.Version, offset, buf)
		return err
	})
}

// deleted reports whether the tract belongs to a deleted blob. If the metadata cannot be read, it reports false.
func (k *checker) deleted(ctx context.Context, s *survey) bool {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	state, err := k.Stat(ctx, s.id.Blob)
	if err != nil {
		return false
	}
	if s.id == model.MetadataID(s.id.Blob) {
		return !state.Live
	}
	life := s.highest().Stamp.Life
	return life < state.Life || (life == state.Life && !state.Live)
}

// awaitWrite waits for the current slots that lack the latest write, which may still be on its way, and clears
// the fault of each that gets it. It reports whether it gave up.
func (k *checker) awaitWrite(ctx context.Context, e checkedCopies) (gaveUp bool) {
	latest := e.highest().Stamp
	behind := func(slot tlt.Slot) bool {
		return slot.State == tlt.Current && errors.Is(e.faults[slot.Disk], errBehind)
	}
	for retry := (rows.Retrier{Patience: writeSpreadTimeout}); slices.ContainsFunc(e.row.Slots, behind); {
		now := k.survey(ctx, e.id, e.row, 0, nil)
		for _, a := range now.answers {
			if behind(a.slot) && a.err == nil && a.info.Stamp.Compare(latest) >= 0 {
				delete(e.faults, a.slot.Disk)
			}
		}
		// If no slot has the write any more, the tract has been freed.
		if now.highest().Stamp.Compare(latest) < 0 || !retry.Again(ctx) {
			return true
		}
	}
	return false
}

// isRewritable reports whether a disk has answered that its copy is no good.
func isRewritable(err error) bool { return isPermanentFault(err) || errors.Is(err, base.ErrUnreadable) }

// isPermanentFault reports whether the stored bytes are known to be old or corrupt. A read error may pass.
func isPermanentFault(err error) bool {
	return errors.Is(err, errBehind) || errors.Is(err, base.ErrCorrupt)
}

// repairAndClassify rewrites the bad copies if the check asks for that, and fills in the finding.
func (k *checker) repairAndClassify(ctx context.Context, e checkedCopies, finding *Finding) {
	good := slices.IndexFunc(e.row.Slots, func(slot tlt.Slot) bool { return !slot.Pending && e.faults[slot.Disk] == nil })
	finding.Unreadable, finding.Lost = good < 0, good < 0
	rewrite := k.check.Repair && good >= 0 && slices.ContainsFunc(e.row.Slots, func(slot tlt.Slot) bool { return isRewritable(e.faults[slot.Disk]) })
	var failure error
	if rewrite {
		failure = k.repair(ctx, e, e.row.Slots[good].Disk)
	}
	for _, slot := range e.row.Slots {
		switch fault := e.faults[slot.Disk]; {
		case fault == nil:
		case !rewrite || !isRewritable(fault):
			finding.Faults, finding.Lost = append(finding.Faults, fault), finding.Lost && isPermanentFault(fault)
		case failure != nil:
			finding.Faults = append(finding.Faults, fmt.Errorf("%w; repair failed: %w", fault, failure))
		default:
			finding.Repaired++
		}
	}
}

// repair writes a good copy over the bad ones, as a read that found them would.
func (k *checker) repair(ctx context.Context, e checkedCopies, good tlt.DiskID) error {
	k.repairing.Lock()
	defer k.repairing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, k.timeout)
	defer cancel()
	for i := range e.answers {
		e.answers[i].corrupt = isRewritable(e.faults[e.answers[i].slot.Disk])
	}
	tract, err := e.fetchFrom(ctx, e.answerOf(good), 0)
	if err != nil {
		return err
	}
	defer k.pool.Put(tract.Data[0])
	return e.writeBack(ctx, tract)
}
