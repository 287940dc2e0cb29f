package node

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver"
)

// The pause between attempts to open a disk that is absent doubles, within these bounds.
const minRetryPause, maxRetryPause = 250 * time.Millisecond, 8 * time.Second

// A Place is where a node expects a disk.
type Place struct {
	tractserver.Config
	// OnlyKnown forgets the place once the cluster has given up the disk that is Known there.
	OnlyKnown bool
}

// AddDisks starts a tractserver for each place, all at once. New disks join in that order.
//
// It goes on without a disk that hangs, is dead or has gone missing, returns why as absent, and
// adds that disk when it can. Any other error is a mistake of the operator's, and is returned as err.
// Added is called for each disk, now or later, one call at a time.
func (n *Node) AddDisks(ctx context.Context, places []Place, added func(Place, Disk) error) (absent, err error) {
	layout, err := n.Reach(ctx)
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	add := func(ctx context.Context, place Place, layout *model.Layout) error {
		disk, err := n.startDisk(ctx, place.Config, layout)
		if err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		if err := added(place, disk); err != nil {
			n.fail(err)
		}
		return nil
	}
	errs, previous := make([]error, len(places)), make(chan struct{})
	close(previous)
	for i, place := range places {
		done := make(chan struct{})
		place.Config = n.completeConfig(place.Config, layout)
		place.JoinAfter, previous = previous, done
		go func() {
			defer close(done)
			errs[i] = add(ctx, place, layout)
			<-place.JoinAfter
		}()
	}
	<-previous
	for i, failure := range errs {
		if failure != nil && !isAbsence(failure, n.completeConfig(places[i].Config, layout)) {
			return nil, failure
		}
	}
	for i, failure := range errs {
		if failure != nil {
			n.log.Warn("nothing is opened at a disk's path", zap.Error(failure))
			n.Go(func(ctx context.Context) error { return n.awaitDisk(ctx, places[i], failure, add) })
		}
	}
	return errors.Join(errs...), nil
}

// isAbsence tells a disk that cannot be had now from a path or a setting that is wrong.
func isAbsence(err error, config tractserver.Config) bool {
	if _, hung := errors.AsType[*tractserver.HungError](err); hung || errors.Is(err, base.ErrDiskFailed) ||
		errors.Is(err, tractserver.ErrDeclaredLost) || errors.Is(err, tractserver.ErrLeftOut) {
		return true
	}
	// The system keeps a process that has exited, and its lock, while one of its calls hangs.
	return (config.Known != 0 || config.Existing) && (errors.Is(err, tractserver.ErrMissing) || errors.Is(err, tractserver.ErrInUse))
}

// awaitDisk adds the disk at a place as soon as it can be opened. Last is why it could not be.
func (n *Node) awaitDisk(ctx context.Context, place Place, last error, add func(context.Context, Place, *model.Layout) error) error {
	n.absentDisks.Store(place.Path, last)
	defer n.absentDisks.Delete(place.Path)
	for pause := minRetryPause; waitToRetry(ctx, last, pause); pause = min(2*pause, maxRetryPause) {
		layout, err := n.Reach(ctx)
		if err != nil {
			return err
		}
		place.Config = n.completeConfig(place.Config, layout)
		if place.OnlyKnown && place.Known == 0 {
			return nil
		}
		// Where a file may be created, there is nothing to look at first.
		if place.Known != 0 || place.Existing {
			err = tractserver.Check(ctx, place.Config, layout)
		}
		if err == nil {
			err = add(ctx, place, layout)
		}
		if err == nil {
			n.log.Info("a disk that was absent is open", zap.String("path", place.Path))
			return nil
		}
		if ctx.Err() == nil && err.Error() != last.Error() {
			n.log.Warn("nothing is opened at a disk's path", zap.Error(err))
		}
		last = err
		n.absentDisks.Store(place.Path, last)
	}
	return nil
}

// waitToRetry waits for a pause or, if the last attempt hung, until that attempt returns, so that a
// hung device holds only one call. It reports whether to try again.
func waitToRetry(ctx context.Context, last error, pause time.Duration) bool {
	var released <-chan struct{}
	paused := time.After(pause)
	if hang, hung := errors.AsType[*tractserver.HungError](last); hung {
		released, paused = hang.Released, nil
	}
	select {
	case <-released:
	case <-paused:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
