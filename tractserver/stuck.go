package tractserver

import (
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// stuckAfter is how long work may keep failing before the operator is told.
const stuckAfter = time.Minute

// A setback is a run of failures. The zero value is none.
type setback struct {
	first, last time.Time
	cause       error
}

// after returns the setback as it is after one more attempt.
func (s setback) after(err error) setback {
	switch now := time.Now(); {
	case err == nil:
		return setback{}
	case s.cause == nil:
		return setback{now, now, err}
	default:
		return setback{s.first, now, err}
	}
}

func (s setback) stuck() bool { return s.last.Sub(s.first) >= stuckAfter }

// noteOutcome follows a round. A row that has advanced begins with a clean slate, and one that had no turn keeps its own.
func (f *filler) noteOutcome(fill *fill) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if fill.advanced.Load() {
		delete(f.setbacks, fill.Filled)
	}
	if fill.failure != nil {
		if f.setbacks == nil {
			f.setbacks = map[wire.Filled]setback{}
		}
		f.setbacks[fill.Filled] = f.setbacks[fill.Filled].after(fill.failure)
	}
}

// noteDropping follows each attempt to drop the rows that the disk has left.
func (f *filler) noteDropping(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dropping = f.dropping.after(err)
}

// concerns names the work that is stuck.
func (f *filler) concerns() (concerns []wire.Concern) {
	var unreadable error
	if len(f.disk.Unreadable()) > 0 {
		unreadable = base.ErrUnreadable
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reading = f.reading.after(unreadable)
	if f.reading.stuck() {
		concerns = append(concerns, wire.Concern{Degraded: true, Text: "its device keeps failing reads. " +
			"Check its cable and the kernel's log. If the device is worn out, replace it with `flatstore disk drain`"})
	}
	rows, oldest := 0, setback{}
	for _, s := range f.setbacks {
		if !s.stuck() {
			continue
		}
		rows++
		if oldest.cause == nil || s.first.Before(oldest.first) {
			oldest = s
		}
	}
	if rows > 0 {
		text := fmt.Sprintf("copying to it is stuck in %d of its rows, because %s", rows, explain(oldest.cause))
		concerns = append(concerns, wire.Concern{Degraded: true, Text: text})
	}
	if f.dropping.stuck() {
		// Spare tracts cost only space, unless a drain waits for them to go.
		member, _ := f.rows.adopted.Load().Member(f.id)
		text := "it keeps tracts of rows that it has left, as they may be the last copies, because " + explain(f.dropping.cause)
		concerns = append(concerns, wire.Concern{Degraded: member.Phase == model.Draining, Text: text})
	}
	return concerns
}

// explain gives the cause of a failure to copy, and the next step.
func explain(err error) string {
	const orDelete = "delete the objects that `flatstore check` names as lost"
	holder, named := errors.AsType[*holderError](err)
	switch {
	case errors.Is(err, base.ErrFull) && named:
		return fmt.Sprintf("disk %s has no room. Add a disk, or delete objects", holder.disk)
	case errors.Is(err, base.ErrFull):
		return "it has no room. Add a disk, or delete objects"
	case named && errors.Is(holder, base.ErrUnreadable):
		return fmt.Sprintf("disk %s cannot read tracts that no other disk can supply. Check its cable, and restart its tractserver. "+
			"If it still cannot, %s, or give it up with `flatstore disk lost %[1]s`", holder.disk, orDelete)
	case named:
		return fmt.Sprintf("disk %s does not answer. Bring it back or, if it is gone for good, run `flatstore disk lost %[1]s`", holder.disk)
	case errors.Is(err, base.ErrCorrupt):
		return "its own copies are damaged too. To accept the loss, " + orDelete
	}
	return fmt.Sprintf("of an error (%v). See its tractserver's log", err)
}
