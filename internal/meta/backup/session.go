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
	// freeAgain is the pause between attempts to free streams whose disks are
	// away. freeTimeout bounds one attempt.
	freeAgain, freeTimeout = 10 * time.Second, time.Minute
	// After a failed snapshot, the next waits for minRest, or for restFactor
	// times as long as the failed one took if that is longer.
	minRest, restFactor = 5 * time.Second, 10
)

// A session is a shipper's work from reading the inventory until the first error.
// The next session reads the inventory again, so recovering from an error and
// taking over as leader are the same code.
type session struct {
	*Shipper
	inventoryStore *inventoryStore
	rows           *rows.Client
	incarnation    model.Incarnation
	// tail is the run of the log that is being added to, if any.
	tail *writer
	// snapshot gives the outcome of the one that is being written, if any.
	snapshot chan error
}

func (s *Shipper) inSession(ctx context.Context, work func(*session, context.Context) error) error {
	if err := s.host.CheckVerified(ctx); err != nil {
		return err
	}
	stored, err := openInventory(ctx, s.store)
	if err != nil {
		return err
	}
	at, err := s.store.Applied(ctx)
	if err != nil {
		return err
	}
	t := &session{Shipper: s, inventoryStore: stored, rows: rows.New(s.cluster, s.writeTimeout), incarnation: model.IncarnationOf(at.Revision)}
	t.rows.WithoutFailureReports = true
	if err := stored.update(ctx, func(v *inventory) { v.dropUnfinished(t.incarnation) }); err != nil {
		return err
	}
	err = work(t, ctx)
	switch {
	case errors.Is(err, raftkv.ErrLogCut):
		return errors.Join(err, stored.update(ctx, (*inventory).markLogBroken))
	case isFull(err):
		waiting, askErr := s.host.WaitsForBackup(ctx)
		return errors.Join(err, askErr, stored.update(ctx, func(v *inventory) { t.makeRoom(v, errors.Is(err, errSnapshot), waiting) }))
	}
	return err
}

func isFull(err error) bool { return errors.Is(err, base.ErrFull) }

// makeRoom responds to a full disk by deleting the older snapshot or, as a last
// resort, the whole backup. Deleted data is not freed until the log is shipped,
// so without that a full disk would stay full. If no deleted data is waiting,
// the backup is kept: one that lags is better than none.
func (t *session) makeRoom(v *inventory, forSnapshot, deletesWait bool) {
	v.dropUnfinished(t.incarnation)
	if v.whole && (forSnapshot || len(v.snapshots()) > 1 || !deletesWait) {
		v.keep(1)
		return
	}
	t.noteGivenUp()
	v.markLogBroken()
	v.streams = nil
}

var errSnapshot = errors.New("write a snapshot")

func (t *session) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	freed := make(chan error, 1)
	go func() { freed <- t.freeRemoved(ctx); close(freed) }()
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

func (t *session) step(ctx context.Context) error {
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
	if v := t.inventoryStore.inventory(); !v.snapshotDue(lossesIn(layout)) {
		return nil
	}
	return t.beginSnapshot(ctx, lossesIn(layout))
}

// lossesIn returns a number that changes when a disk is declared lost or found
// damaged. Such a disk may have taken part of the backup with it.
func lossesIn(layout *model.Layout) (losses uint64) {
	for _, member := range layout.Disks {
		losses += uint64(member.Refilled)
		if member.Phase == model.Lost {
			losses += uint64(member.ID)
		}
	}
	return losses
}

func (t *session) newWriter(index uint64, snapshot bool) *writer {
	return &writer{inventoryStore: t.inventoryStore, rows: t.rows, name: newName(t.incarnation, index, snapshot)}
}

func (t *session) shipLog(ctx context.Context) error {
	now := time.Now()
	at, err := t.store.Applied(ctx)
	if err != nil {
		return err
	}
	if from := t.inventoryStore.inventory().Index; from != 0 && at.Revision > t.inventoryStore.settled() {
		if t.tail == nil {
			// Record the new run first, so that this shipment includes that commit
			// too.
			t.tail = t.newWriter(from, false)
			if err := t.inventoryStore.update(ctx, func(v *inventory) { t.tail.record(v) }); err != nil {
				return err
			}
			return t.shipLog(ctx)
		}
		if err := t.tail.add(ctx, cut{at.Index, now}, func(out writerFunc) error { return t.store.ShipLog(out, from, at.Index) }); err != nil {
			return err
		}
		err := t.inventoryStore.update(ctx, func(v *inventory) {
			t.tail.record(v).last = at.Index
			v.Index, v.reached = at.Index, at.Revision
			if v.whole {
				v.Safe = v.reached
			}
		})
		if err != nil {
			return err
		}
	}
	t.noteProgress(t.inventoryStore, now)
	return nil
}

func (t *session) beginSnapshot(ctx context.Context, losses uint64) error {
	at, err := t.store.Applied(ctx)
	if err != nil {
		return err
	}
	out := t.newWriter(at.Index, true)
	err = t.inventoryStore.update(ctx, func(v *inventory) {
		// Without a backup, the collector frees data without waiting. Setting Safe
		// stops that. It must be set before the snapshot is taken, or the collector
		// could free data that the snapshot refers to.
		out.record(v)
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
	// Start a new run of the log, so that the old run can be freed with the old
	// snapshot.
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

func (t *session) finishSnapshot(ctx context.Context, out *writer, losses uint64) error {
	t.log.Debug("a snapshot of the catalog is on the disks", zap.Int64("bytes", out.bytes))
	return t.inventoryStore.update(ctx, func(v *inventory) {
		out.record(v).complete = true
		v.whole, v.Safe, v.losses = true, v.reached, losses
		v.keep(keptSnapshots)
	})
}

// freeRemoved frees the streams that have left the inventory. It has its own
// goroutine, so that a hung disk cannot delay shipping.
func (t *session) freeRemoved(ctx context.Context) error {
	blobs := writeonce.New(t.cluster, writeonce.Options{})
	defer blobs.Close()
	var retry time.Time
	for ticks := time.Tick(interval); ; {
		queued := t.inventoryStore.takeToFree()
		if queued || (!retry.IsZero() && time.Now().After(retry)) {
			attempt, cancel := context.WithTimeout(ctx, freeTimeout)
			began := time.Now()
			all, err := t.inventoryStore.free(attempt, blobs)
			cancel()
			retry = time.Now().Add(max(freeAgain, restFactor*time.Since(began)))
			if err == nil && all {
				retry = time.Time{}
				if err := t.inventoryStore.update(ctx, releaseIfEmpty); err != nil {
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

// releaseIfEmpty stops the collector from waiting for the backup, once no
// stream is left that a restore could use.
func releaseIfEmpty(v *inventory) {
	if len(v.streams) == 0 {
		v.markLogBroken()
		v.Safe = 0
	}
}
