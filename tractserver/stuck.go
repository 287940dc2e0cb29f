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

// A failureStreak is a run of consecutive failures. The zero value means that the
// last attempt succeeded.
type failureStreak struct {
	first, last time.Time
	cause       error
}

// after returns the streak updated with the result of one more attempt.
func (s failureStreak) after(err error) failureStreak {
	switch now := time.Now(); {
	case err == nil:
		return failureStreak{}
	case s.cause == nil:
		return failureStreak{now, now, err}
	default:
		return failureStreak{s.first, now, err}
	}
}

func (s failureStreak) stuck() bool { return s.last.Sub(s.first) >= stuckAfter }

// noteOutcome updates a row's failure streak after a round. Progress resets the
// streak. A row that the round did not reach keeps it.
func (f *filler) noteOutcome(fill *fill) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if fill.advanced.Load() {
		delete(f.streaks, fill.Filled)
	}
	if fill.failure != nil {
		if f.streaks == nil {
			f.streaks = map[wire.Filled]failureStreak{}
		}
		f.streaks[fill.Filled] = f.streaks[fill.Filled].after(fill.failure)
	}
}

// noteDropping records the result of an attempt to drop the rows that the disk
// has left.
func (f *filler) noteDropping(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dropping = f.dropping.after(err)
}

// concerns returns a message for the operator about each kind of work that is
// stuck.
func (f *filler) concerns() (concerns []wire.Concern) {
	var unreadable error
	if len(f.disk.Unreadable()) > 0 {
		unreadable = base.ErrUnreadable
	}
	// A bad sector is soon rewritten from another copy, and so is no concern at first. But if
	// no copy could be had, the operator hears of missing data, and must hear of this cause too.
	urgent := unreadable != nil && f.anyDamaged()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reading = f.reading.after(unreadable)
	if urgent || f.reading.stuck() {
		concerns = append(concerns, wire.Concern{Degraded: true, Text: "its device keeps failing reads. " +
			"Check its cable and the kernel's log. If the device is worn out, replace it with `flatstore disk drain`"})
	}
	rows, oldest := 0, failureStreak{}
	for _, s := range f.streaks {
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

func (f *filler) anyDamaged() bool {
	list := f.lockDamaged()
	defer list.mu.Unlock()
	return len(list.ids) > 0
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
