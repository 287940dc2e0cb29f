package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/blob/rows"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// keptSnapshots lets a restore fall back on the one before the last.
	keptSnapshots = 2
	// freeAgain spaces the attempts to free streams whose disks are away, and freePatience bounds one.
	freeAgain, freePatience = 10 * time.Second, time.Minute
	// A snapshot that fails is not tried again for minRest, nor for restFactor times as long as it took.
	minRest, restFactor = 5 * time.Second, 10
)

// A term is a shipper's work from reading the inventory until anything fails. The
// next begins from the inventory again, so a new leader takes no other path.
type term struct {
	*Shipper
	books       *books
	rows        *rows.Client
	incarnation model.Incarnation
	// tail is the run of the log that is being added to, if any.
	tail *writer
	// snapshot gives the outcome of the one that is being written, if any.
	snapshot chan error
}

func (s *Shipper) inTerm(ctx context.Context, work func(*term, context.Context) error) error {
	if err := s.host.CheckVerified(ctx); err != nil {
		return err
	}
	books, err := openBooks(ctx, s.store)
	if err != nil {
		return err
	}
	at, err := s.store.Applied(ctx)
	if err != nil {
		return err
	}
	t := &term{Shipper: s, books: books, rows: rows.New(s.cluster, s.patience), incarnation: model.IncarnationOf(at.Revision)}
	t.rows.WithoutFailureReports = true
	if err := books.update(ctx, func(v *inventory) { v.dropUnfinished(t.incarnation) }); err != nil {
		return err
	}
	err = work(t, ctx)
	switch {
	case errors.Is(err, raftkv.ErrLogCut):
		return errors.Join(err, books.update(ctx, (*inventory).breakOff))
	case isFull(err):
		waiting, askErr := s.host.WaitsForBackup(ctx)
		return errors.Join(err, askErr, books.update(ctx, func(v *inventory) { t.makeRoom(v, errors.Is(err, errSnapshot), waiting) }))
	}
	return err
}

func isFull(err error) bool { return errors.Is(err, base.ErrFull) }

// makeRoom gives up the older snapshot or, as a last resort, the whole backup. Until the log is
// shipped nothing is freed, so otherwise full disks would stay full. While no deleted data waits
// for that, a backup that has fallen behind is better than none.
func (t *term) makeRoom(v *inventory, forSnapshot, deletesWait bool) {
	v.dropUnfinished(t.incarnation)
	if v.whole && (forSnapshot || len(v.snapshots()) > 1 || !deletesWait) {
		v.keep(1)
		return
	}
	t.noteGivenUp()
	v.breakOff()
	v.streams = nil
}

var errSnapshot = errors.New("write a snapshot")

func (t *term) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	freed := make(chan error, 1)
	go func() { freed <- t.freeDoomed(ctx); close(freed) }()
	defer func() {
		cancel()
		<-freed //nolint:errcheck // It has been cancelled.
		if t.snapshot != nil {
			<-t.snapshot //nolint:errcheck // The error that ended the term is the one that counts.
		}
	}()
	for ticks := time.Tick(interval); ; {
		if err := t.step(ctx); err != nil {
			return err
		}
		select {
		case <-ticks:
		case err := <-t.snapshot:
			t.snapshot = nil
			if err != nil {
				return fmt.Errorf("%w: %w", errSnapshot, err)
			}
		case err := <-freed:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (t *term) step(ctx context.Context) error {
	if err := t.host.CheckVerified(ctx); err != nil {
		return err
	}
	if err := t.shipLog(ctx); err != nil {
		return err
	}
	layout, err := t.cluster.Refresh(ctx)
	if err != nil || layout.Table(tlt.Hot) == nil || t.snapshot != nil || time.Now().Before(t.noSnapshotBefore) {
		return err
	}
	if v := t.books.inventory(); !v.snapshotDue(lossesIn(layout)) {
		return nil
	}
	return t.beginSnapshot(ctx, lossesIn(layout))
}

// lossesIn changes when a disk is given up or found damaged, which may have taken part of the backup.
func lossesIn(layout *model.Layout) (losses uint64) {
	for _, member := range layout.Disks {
		losses += uint64(member.Refilled)
		if member.Phase == model.Lost {
			losses += uint64(member.ID)
		}
	}
	return losses
}

func (t *term) newWriter(index uint64, snapshot bool) *writer {
	return &writer{books: t.books, rows: t.rows, name: newName(t.incarnation, index, snapshot)}
}

func (t *term) shipLog(ctx context.Context) error {
	now := time.Now()
	at, err := t.store.Applied(ctx)
	if err != nil {
		return err
	}
	if from := t.books.inventory().Index; from != 0 && at.Revision > t.books.settled() {
		if t.tail == nil {
			// The run is entered first, so that it ships its own entry too.
			t.tail = t.newWriter(from, false)
			if err := t.books.update(ctx, func(v *inventory) { t.tail.enter(v) }); err != nil {
				return err
			}
			return t.shipLog(ctx)
		}
		if err := t.tail.add(ctx, cut{at.Index, now}, func(out writerFunc) error { return t.store.ShipLog(out, from, at.Index) }); err != nil {
			return err
		}
		err := t.books.update(ctx, func(v *inventory) {
			t.tail.enter(v).last = at.Index
			v.Index, v.reached = at.Index, at.Revision
			if v.whole {
				v.Safe = v.reached
			}
		})
		if err != nil {
			return err
		}
	}
	t.noteProgress(t.books, now)
	return nil
}

func (t *term) beginSnapshot(ctx context.Context, losses uint64) error {
	at, err := t.store.Applied(ctx)
	if err != nil {
		return err
	}
	out := t.newWriter(at.Index, true)
	err = t.books.update(ctx, func(v *inventory) {
		// With no backup the collector has had a free hand. It is stopped before the state
		// is taken, or it could free what that still names.
		out.enter(v)
		if !v.whole {
			v.Safe, v.Index, v.reached = cmp.Or(v.Safe, at.Revision), at.Index, at.Revision
		}
	})
	if err != nil {
		return err
	}
	began := time.Now()
	state, err := t.store.OpenSnapshot(ctx)
	if err != nil {
		return err
	}
	// The log goes on in a new run, so that the old can be freed with the old snapshot.
	t.tail, t.snapshot = nil, make(chan error, 1)
	go func(outcome chan<- error) {
		err := errors.Join(out.add(ctx, cut{state.Index, began}, func(out writerFunc) error { return state.Ship(out) }), state.Close())
		if err == nil {
			err = t.finishSnapshot(ctx, out, losses)
		}
		if err != nil {
			t.noSnapshotBefore = time.Now().Add(max(minRest, min(restFactor*time.Since(began), time.Hour)))
		}
		outcome <- err
	}(t.snapshot)
	return nil
}

func (t *term) finishSnapshot(ctx context.Context, out *writer, losses uint64) error {
	t.log.Debug("a snapshot of the catalog is on the disks", zap.Int64("bytes", out.bytes))
	return t.books.update(ctx, func(v *inventory) {
		out.enter(v).complete = true
		v.whole, v.Safe, v.losses = true, v.reached, losses
		v.keep(keptSnapshots)
	})
}

// freeDoomed runs beside the shipping, which must not wait for a disk that hangs.
func (t *term) freeDoomed(ctx context.Context) error {
	blobs := writeonce.New(t.cluster, writeonce.Options{})
	defer blobs.Close()
	var retry time.Time
	for ticks := time.Tick(interval); ; {
		if t.books.takeDoomed() || (!retry.IsZero() && time.Now().After(retry)) {
			attempt, cancel := context.WithTimeout(ctx, freePatience)
			began := time.Now()
			all, err := t.books.free(attempt, blobs)
			cancel()
			retry = time.Now().Add(max(freeAgain, restFactor*time.Since(began)))
			if err == nil && all {
				retry = time.Time{}
				if err := t.books.update(ctx, releaseIfEmpty); err != nil {
					return err
				}
			}
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// releaseIfEmpty lets the collector go, once nothing is left that a restore could take for the backup.
func releaseIfEmpty(v *inventory) {
	if len(v.streams) == 0 {
		v.breakOff()
		v.Safe = 0
	}
}
