package metaserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/layouts"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
	"github.com/flatstore/flatstore/metaserver/internal/planner"
	"github.com/flatstore/flatstore/metaserver/internal/upgrade"
	"github.com/flatstore/flatstore/tlt"
)

// A service is a wire.Metaserver. Only the leader answers; the others return a *base.NotLeaderError.
type service struct {
	config  Config
	log     *zap.Logger
	store   *raftkv.Store
	layouts *layouts.Keeper

	// changing is held from reading a layout to committing the next.
	changing chan struct{}
	// wake wakes the leader's loop before its next tick.
	wake chan struct{}

	// These hold what the server has learnt since it last became leader.
	trust  atomic.Pointer[storeTrust]
	roster atomic.Pointer[upgrade.Roster]

	mu      sync.Mutex
	planner *planner.Planner
}

func newService(config Config) (*service, error) {
	config.Replicas = cmp.Or(config.Replicas, DefaultReplicas)
	config.ReplaceAfter = cmp.Or(config.ReplaceAfter, DefaultReplaceAfter)
	config.ProbeTimeout = cmp.Or(config.ProbeTimeout, DefaultProbeTimeout)
	log := cmp.Or(config.Logger, zap.NewNop())
	switch {
	case config.Replicas < 1 || config.Replicas > planner.MaxReplicas:
		return nil, fmt.Errorf("the number of copies must be from 1 to %d", planner.MaxReplicas)
	case config.ReplaceAfter < 0:
		return nil, fmt.Errorf("a disk cannot be replaced after %v", config.ReplaceAfter)
	case config.AwayAfter < 0 || config.ProbeTimeout < 0:
		return nil, errors.New("a time limit cannot be negative")
	case config.Transport == nil && len(config.Founders) > 0:
		return nil, errors.New("a metaserver with peers needs a transport")
	}
	store, err := raftkv.Open(storeConfig(config, log))
	if err != nil {
		return nil, err
	}
	s := &service{
		config: config, log: log, store: store, layouts: layouts.New(store, config.Replicas),
		changing: make(chan struct{}, 1), wake: make(chan struct{}, 1),
	}
	s.resetLeaderState()
	return s, nil
}

// Layout implements wire.Metaserver.
func (s *service) Layout(ctx context.Context, _ *model.Layout) (*model.Layout, error) {
	stored, err := s.layouts.Current(ctx)
	if err != nil {
		return nil, err
	}
	return stored.Layout, nil
}

// Heartbeat implements wire.Metaserver.
func (s *service) Heartbeat(ctx context.Context, beat *wire.Heartbeat) (tlt.Epoch, error) {
	layout, err := s.Layout(ctx, nil)
	if err == nil {
		err = s.checkHeartbeatMark(ctx, layout, beat)
	}
	if err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.planner.Heartbeat(layout, beat); err != nil {
		return 0, err
	}
	s.roster.Load().NoteDisk(beat.Disk.ID, beat.Format)
	if s.planner.NeedsPlanning(layout) {
		s.wakeLeader()
	}
	return layout.Epoch, nil
}

// Suspect implements wire.Metaserver.
func (s *service) Suspect(ctx context.Context, disk tlt.DiskID) error {
	defer s.wakeLeader()
	return s.withPlanner(ctx, func(p *planner.Planner, layout *model.Layout) error {
		p.Suspect(layout, disk)
		return nil
	})
}

// Overview implements wire.Metaserver. A new leader first waits up to two
// seconds to hear from the disks.
func (s *service) Overview(ctx context.Context) (*wire.Overview, error) {
	for {
		var overview *wire.Overview
		err := s.withPlanner(ctx, func(p *planner.Planner, layout *model.Layout) error {
			trust := s.trust.Load()
			if old := trust.verdict(); old != nil {
				overview = &wire.Overview{OldCatalog: old.Error()}
			} else if p.HeardAllDisks(layout) {
				overview = p.Overview(layout)
			} else {
				return nil
			}
			overview.Upgrade, overview.Unverified = s.upgradeReport(layout), !trust.verify(layout)
			overview.Concerns = append(overview.Concerns, concernsOf(overview.Upgrade.Servers)...)
			return nil
		})
		if err != nil {
			return nil, err
		}
		if overview != nil {
			s.addVoters(overview)
			return overview, nil
		}
		if err := clock.Sleep(ctx, 10*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

// withPlanner calls use with the planner and the current layout, if this server leads.
func (s *service) withPlanner(ctx context.Context, use func(*planner.Planner, *model.Layout) error) error {
	stored, err := s.layouts.Current(ctx)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return use(s.planner, stored.Layout)
}

func (s *service) wakeLeader() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// resetLeaderState discards all that the server learnt as leader, which would be stale by
// the time that it leads again.
func (s *service) resetLeaderState() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.trust.Store(&storeTrust{confirmed: map[tlt.DiskID]wire.Mark{}})
	s.roster.Store(upgrade.NewRoster())
	s.planner = planner.New(planner.Config{AwayAfter: s.config.AwayAfter, ReplaceAfter: s.config.ReplaceAfter, Standalone: s.config.Standalone})
}

// concernsOf collects the concerns that servers have announced, so that any
// gateway can report them.
func concernsOf(servers []wire.Server) (concerns []wire.Concern) {
	for _, server := range servers {
		for _, concern := range server.Concerns {
			concern.Text = fmt.Sprintf("server %s: %s", server.Name, concern.Text)
			concerns = append(concerns, concern)
		}
	}
	return concerns
}
