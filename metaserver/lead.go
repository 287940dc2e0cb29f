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
		// After a stall of its own, the leader must not find every disk silent.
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
			s.forget()
			states = stateLog{log: s.log}
		} else if err != nil && ctx.Err() == nil {
			s.log.Warn("cannot change the tables", zap.Error(err))
		}
		// With large tables, leave the planner to the heartbeats half of the time.
		time.Sleep(min(time.Since(began), tick))
		select {
		case <-time.After(tick):
		case <-s.stirred:
		case <-ctx.Done():
		}
	}
	return nil
}

// step has watch look at the disks and then, if the store may be used, makes the change that is due.
func (s *service) step(ctx context.Context, watch func(*planner.Planner, *model.Layout)) error {
	trusted := s.standing.Load().trusted.Load()
	if !trusted {
		layout, err := s.Layout(ctx, nil)
		if err != nil {
			return err
		}
		s.roll.Load().Watch(layout)
		if trusted, err = s.establish(ctx, layout); err != nil {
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

// change commits the layout that decide returns, if any, on condition that the
// one it was given is still current.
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
	s.stir()
	return nil
}

func (s *service) probe(ctx context.Context, p *planner.Planner, probe planner.Probe) {
	err := s.write(ctx, probe)
	s.mu.Lock()
	defer s.mu.Unlock()
	p.Probed(probe.Disk, err)
	s.stir()
}

// write has a disk make a small write durable.
func (s *service) write(ctx context.Context, probe planner.Probe) error {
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
		// A slip in the id must not throw away a disk that works.
		if member, ok := layout.Member(command.Disk); ok && member.Phase.MayHoldData() &&
			s.write(ctx, planner.Probe{Disk: member.ID, Address: member.Address}) == nil {
			return fmt.Errorf("%w: disk %s is alive and takes writes; drain it, or stop it first", base.ErrRefused, member.ID)
		}
	}
	// The first consequences go into the same commit, so that whoever gave the
	// command never sees a cluster that looks finished with it.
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
