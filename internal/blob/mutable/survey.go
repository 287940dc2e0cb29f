package mutable

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/blob/rows"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// askTimeout is how long a disk may take over a read while there is another to ask.
const askTimeout = 5 * time.Second

// replicas is what a Client and a Primary both need to reach the copies of mutable tracts.
type replicas struct {
	rows *rows.Client
	pool *buffer.Pool
}

// A survey is the answers of a row's slots to the question of which write of a tract each holds.
// Every read and write begins with one.
//
// The race that it prevents: a client has version 1 of a row, and so does a
// disk that is cut off from the metaserver. Version 2 goes on without that disk, and
// takes a write. The client reads the disk, and gets the old bytes.
//
// A later version acknowledges nothing until some slot that was present in this one
// has adopted it. So if all of those answer at this version, they have missed no
// write. If one does not answer, only the metaserver can tell whether the version is still the latest.
type survey struct {
	replicas
	id  model.TractID
	row tlt.Row
	// answers has one for each slot that is not away: current ones first, the least busy of them first.
	answers []answer
}

type answer struct {
	slot tlt.Slot
	info model.TractInfo
	err  error
	// corrupt says that the slot has the write that info describes, but its bytes are lost. unreadable says that
	// the device failed a read, so the bytes may still be intact.
	corrupt, unreadable bool
}

// badCopy reports whether the slot's copy should be written again.
func (a *answer) badCopy() bool { return a.corrupt || a.unreadable }

// survey asks every slot that is not away for its stamp, and the first also for the chunks at offset.
func (r replicas) survey(ctx context.Context, id model.TractID, row tlt.Row, offset int, buf []byte) *survey {
	s := &survey{replicas: r, id: id, row: row}
	slots := slices.Clone(row.Slots)
	r.rows.Loads.Sort(slots)
	for _, slot := range slots {
		if slot.State != tlt.Away {
			s.answers = append(s.answers, answer{slot: slot})
		}
	}
	var others sync.WaitGroup
	defer others.Wait()
	for i := range slices.Backward(s.answers) {
		a := &s.answers[i]
		if i > 0 {
			others.Go(func() { a.info, _, a.err = s.ask(ctx, a, 0, nil) })
			continue
		}
		a.info, _, a.err = s.ask(ctx, a, offset, buf)
		if a.badCopy() {
			// The bytes cannot be read, but the stamp is still needed.
			a.info, _, a.err = s.ask(ctx, a, 0, nil)
		}
	}
	return s
}

func (s *survey) ask(ctx context.Context, a *answer, offset int, buf []byte) (info model.TractInfo, sums []uint32, err error) {
	// A request for the stamp always has a timeout. A read of bytes has one only at the first slot, and only if
	// there is another to try: reads may be slow because every disk is busy.
	if len(buf) == 0 || (a == &s.answers[0] && s.row.CurrentSlots() > 1) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, askTimeout)
		defer cancel()
	}
	err = s.rows.Call(a.slot.Disk, len(buf), func(server wire.Disk) (err error) {
		info, _, sums, err = server.ReadMutable(ctx, s.id, s.row.Version, offset, buf)
		return err
	})
	a.corrupt = a.corrupt || errors.Is(err, base.ErrCorrupt) || info.Kind == model.Ruined
	a.unreadable = a.unreadable || errors.Is(err, base.ErrUnreadable)
	return info, sums, err
}

func (s *survey) failures() error {
	var errs []error
	for _, a := range s.answers {
		errs = append(errs, a.err)
	}
	return errors.Join(errs...)
}

// requireCurrentSlot returns nil if a slot that has every acknowledged write has answered.
func (s *survey) requireCurrentSlot() error {
	if slices.ContainsFunc(s.answers, func(a answer) bool { return a.err == nil && a.slot.State == tlt.Current }) {
		return nil
	}
	return errors.Join(errors.New("no disk that is up to date has answered"), s.failures())
}

// validateForRead returns nil if the answers show every write that was acknowledged before the survey.
func (s *survey) validateForRead(ctx context.Context) error {
	if err := s.requireCurrentSlot(); err != nil || s.failures() == nil {
		return err
	}
	latest, err := s.rows.FreshRow(ctx, s.id)
	if err == nil && latest.Version != s.row.Version {
		return fmt.Errorf("tract %s: %w", s.id, base.ErrStaleRow)
	}
	return err
}

// validateForWrite returns nil if every slot answered, one of them current. A writer needs them all, to choose a higher stamp.
func (s *survey) validateForWrite(ctx context.Context) error {
	for _, a := range s.answers {
		s.rows.ReportIfDown(ctx, a.slot.Disk, a.err)
	}
	if err := s.failures(); err != nil {
		return err
	}
	return s.requireCurrentSlot()
}

func (s *survey) highest() (info model.TractInfo) {
	for _, a := range s.answers {
		if a.err == nil && a.info.Stamp.Compare(info.Stamp) > 0 {
			info = a.info
		}
	}
	return info
}

// slotsAgree reports whether the slots that answered have one stamp, and none is known to have a bad copy.
func (s *survey) slotsAgree() bool {
	highest := s.highest().Stamp
	return !slices.ContainsFunc(s.answers, func(a answer) bool { return a.err == nil && (a.badCopy() || a.info.Stamp != highest) })
}
