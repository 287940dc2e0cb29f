package node

import (
	"context"
	"errors"

	"github.com/flatstore/flatstore/tractserver"
)

// ServeDisks is the whole work of a process that has only disks. It adds them, calls added for each, and
// returns when ctx ends, or with an error if none can be opened, or the cluster has turned them all away.
func (n *Node) ServeDisks(ctx context.Context, places []Place, added func(Place, Disk)) error {
	for _, place := range places {
		n.expect(place.Config)
	}
	// Each place gives one disk at most.
	disks := make(chan Disk, len(places))
	absent, err := n.AddDisks(ctx, places, func(place Place, disk Disk) error {
		added(place, disk)
		disks <- disk
		return nil
	})
	if err != nil {
		return err
	}
	// A disk that hangs is waited for: another process could not have it until it answers.
	if _, hung := errors.AsType[*tractserver.HungError](absent); len(disks) == 0 && !hung {
		return absent
	}
	n.Go(func(ctx context.Context) error { return failWhenAllRefused(ctx, disks) })
	return n.Wait(ctx)
}

// failWhenAllRefused returns an error once the cluster has turned away every disk that was added.
func failWhenAllRefused(ctx context.Context, added <-chan Disk) error {
	for first := true; first || len(added) > 0; first = false {
		var disk Disk
		select {
		case disk = <-added:
		case <-ctx.Done():
			return nil
		}
		select {
		case <-disk.Refused:
		case <-ctx.Done():
			return nil
		}
	}
	return errors.New("the cluster has turned all of this server's disks away")
}
