// Package inorder runs tasks concurrently, and reports them in the order in which they began, which errgroup
// alone does not. So at every report all earlier tasks are done, and an interrupted walk can resume from there.
package inorder

import (
	"context"

	"golang.org/x/sync/semaphore"
)

// A Task does its work, and returns the function that reports it.
type Task func() (report func() error, err error)

// A Group is the tasks of one walk. Its methods are for one goroutine.
type Group struct {
	ctx    context.Context
	fail   context.CancelCauseFunc
	size   int
	window *semaphore.Weighted
	// last is closed when the latest task and all before it are over.
	last chan struct{}
}

// WithContext returns a group whose unreported tasks cost no more than window together,
// and a context that ends at their first error.
func WithContext(ctx context.Context, window int) (*Group, context.Context) {
	g := &Group{size: window, window: semaphore.NewWeighted(int64(window)), last: make(chan struct{})}
	g.ctx, g.fail = context.WithCancelCause(ctx)
	close(g.last)
	return g, g.ctx
}

// Go waits for room, and starts a task. It returns an error only if the group has ended.
// No task is reported after that, since a cancelled task's result cannot be trusted.
func (g *Group) Go(cost int, task Task) error {
	weight := int64(min(cost, g.size))
	if g.window.Acquire(g.ctx, weight) != nil {
		return context.Cause(g.ctx)
	}
	previous, over := g.last, make(chan struct{})
	g.last = over
	go func() {
		defer close(over)
		defer g.window.Release(weight)
		report, err := task()
		if err != nil {
			g.fail(err)
		}
		<-previous
		if g.ctx.Err() != nil {
			return
		}
		if err := report(); err != nil {
			g.fail(err)
		}
	}()
	return nil
}

// Then calls a function once all the tasks so far have been reported.
func (g *Group) Then(reached func()) error {
	return g.Go(1, func() (func() error, error) {
		return func() error { reached(); return nil }, nil
	})
}

// Wait waits for every task, and returns the first error. If the caller has met
// one of its own, it passes that, and the tasks are cancelled.
func (g *Group) Wait(own error) error {
	if own != nil {
		g.fail(own)
	}
	<-g.last
	defer g.fail(nil)
	return context.Cause(g.ctx)
}
