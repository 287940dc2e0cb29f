package metaserver

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/metaserver/internal/planner"
)

const tick = 200 * time.Millisecond

func (s *service) Run(ctx context.Context) error {
	var probes sync.WaitGroup
	defer probes.Wait()
	states := stateLog{log: s.log}
	for last := time.Now(); ctx.Err() == nil; {
		if err := s.store.Err(); err != nil {
			return fmt.Errorf("the metaserver's store in %s has failed: %w", s.config.Dir, err)
		}
		// Cap the elapsed time, so that a leader that was itself paused does not
		// conclude that every disk is silent.
		began := time.Now()
		elapsed := min(began.Sub(last), 2*tick)
		last = began
		err := s.step(ctx, func(p *planner.Planner, layout *model.Layout) {
			p.Tick(layout, elapsed)
			for _, probe := range p.Probes(layout) {
				probes.Go(func() { s.probe(ctx, p, probe) })
			}
			states.note(p, layout)
		})
		if notLeader := new(base.NotLeaderError); errors.As(err, &notLeader) {
			s.resetLeaderState()
			states = stateLog{log: s.log}
		} else if err != nil && ctx.Err() == nil {
			s.log.Warn("cannot change the tables", zap.Error(err))
		}
		// Planning holds s.mu, and is slow with large tables. Sleep as long as it
		// took, so that heartbeats get the lock half of the time.
		time.Sleep(min(time.Since(began), tick))
		select {
		case <-time.After(tick):
		case <-s.wake:
		case <-ctx.Done():
		}
	}
	return nil
}

// step calls watch to update the planner's view of the disks. Then, if the
// store is trusted, it commits the planner's next layout.
func (s *service) step(ctx context.Context, watch func(*planner.Planner, *model.Layout)) error {
	trusted := s.trust.Load().trusted.Load()
	if !trusted {
		layout, err := s.Layout(ctx, nil)
		if err != nil {
			return err
		}
		s.roster.Load().Watch(layout)
		if trusted, err = s.establishTrust(ctx, layout); err != nil {
			return err
		}
	}
	return s.change(ctx, func(p *planner.Planner, layout *model.Layout) (*model.Layout, error) {
		watch(p, layout)
		switch {
		case !trusted:
			return nil, nil
		case !layout.HasExternalCatalog() && s.formatIsDue(layout):
			return inNewestFormat(layout), nil
		}
		return p.Next(layout)
	})
}

// change commits the layout that decide returns, if any. The commit fails if
// the layout that decide was given is no longer current.
func (s *service) change(ctx context.Context, decide func(*planner.Planner, *model.Layout) (*model.Layout, error)) error {
	select {
	case s.changing <- struct{}{}:
		defer func() { <-s.changing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	stored, err := s.layouts.Current(ctx)
	if err != nil {
		return err
	}
	s.mu.Lock()
	next, err := decide(s.planner, stored.Layout)
	s.mu.Unlock()
	if err != nil || next == nil {
		return err
	}
	if err := s.layouts.Commit(ctx, stored, next); err != nil {
		return err
	}
	logChanges(s.log, stored.Layout, next)
	s.wakeLeader()
	return nil
}

func (s *service) probe(ctx context.Context, p *planner.Planner, probe planner.Probe) {
	err := s.sendProbe(ctx, probe)
	s.mu.Lock()
	defer s.mu.Unlock()
	p.Probed(probe.Disk, err)
	s.wakeLeader()
}

// sendProbe probes a disk: it has the disk make a small durable write.
func (s *service) sendProbe(ctx context.Context, probe planner.Probe) error {
	ctx, cancel := context.WithTimeout(ctx, s.config.ProbeTimeout)
	defer cancel()
	disk, err := s.config.Disks(probe.Disk, probe.Address)
	if err != nil {
		return err
	}
	return disk.Probe(ctx)
}

// Execute implements wire.Metaserver.
func (s *service) Execute(ctx context.Context, command wire.Command) error {
	if err := s.AwaitTrust(ctx); err != nil {
		return err
	}
	layout, err := s.Layout(ctx, nil)
	if err != nil {
		return err
	}
	switch command.Kind {
	case wire.RaiseFormat:
		return s.change(ctx, func(_ *planner.Planner, layout *model.Layout) (*model.Layout, error) {
			return s.raiseFormat(layout, command)
		})
	case wire.AddMetaserver:
		return s.addVoter(ctx, command.Node, command.Address)
	case wire.RemoveMetaserver:
		return s.removeVoter(ctx, command.Address)
	case wire.LoseDisk:
		// Refuse to give up a disk that works: the operator may have mistyped the
		// ID.
		if member, ok := layout.Member(command.Disk); ok && member.Phase.MayHoldData() &&
			s.sendProbe(ctx, planner.Probe{Disk: member.ID, Address: member.Address}) == nil {
			return fmt.Errorf("%w: disk %s is alive and takes writes; drain it, or stop it first", base.ErrRefused, member.ID)
		}
	}
	// Commit the command together with the planner's first response to it.
	// Otherwise a status check between the two would show no work left to do.
	return s.change(ctx, func(p *planner.Planner, layout *model.Layout) (*model.Layout, error) {
		ordered, err := p.Execute(layout, command)
		if err != nil || ordered == nil {
			return nil, err
		}
		if next, err := p.Next(ordered); err != nil || next != nil {
			return next, err
		}
		return ordered, nil
	})
}
