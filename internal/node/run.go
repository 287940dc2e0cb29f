package node

import (
	"context"
	"errors"
	"slices"
)

// Go runs a job until the node is closed. Its error fails the node.
func (n *Node) Go(job func(context.Context) error) {
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan struct{})
	n.onClose(func() error {
		stop()
		<-done
		return nil
	})
	go func() {
		defer close(done)
		if err := job(ctx); err != nil && ctx.Err() == nil {
			n.fail(err)
		}
	}()
}

// background runs a job until the node is closed. It is for a job that deals with its own failures.
func (n *Node) background(job func(context.Context)) {
	n.Go(func(ctx context.Context) error {
		job(ctx)
		return nil
	})
}

// fail makes Wait return an error, unless it already has one.
func (n *Node) fail(err error) {
	select {
	case n.failed <- err:
	default:
	}
}

func (n *Node) onClose(closer func() error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.closers = append(n.closers, closer)
}

// Wait returns nil when ctx ends, or the error of a part that cannot go on.
func (n *Node) Wait(ctx context.Context) error {
	select {
	case err := <-n.failed:
		return err
	case <-ctx.Done():
		return nil
	}
}

// Close stops the parts, the last started first.
func (n *Node) Close() error {
	var errs []error
	for {
		n.mu.Lock()
		closers := n.closers
		n.closers = nil
		n.mu.Unlock()
		if len(closers) == 0 {
			return errors.Join(errs...)
		}
		for _, closer := range slices.Backward(closers) {
			errs = append(errs, closer())
		}
	}
}
