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
	// stirred asks the leader's loop to look before its next tick.
	stirred chan struct{}

	// These are what the present leadership has learnt.
	standing atomic.Pointer[standing]
	roll     atomic.Pointer[upgrade.Roll]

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
		changing: make(chan struct{}, 1), stirred: make(chan struct{}, 1),
	}
	s.forget()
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
		err = s.hear(ctx, layout, beat)
	}
	if err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.planner.Heartbeat(layout, beat); err != nil {
		return 0, err
	}
	s.roll.Load().NoteDisk(beat.Disk.ID, beat.Format)
	if s.planner.Stirred(layout) {
		s.stir()
	}
	return layout.Epoch, nil
}

// Suspect implements wire.Metaserver.
func (s *service) Suspect(ctx context.Context, disk tlt.DiskID) error {
	defer s.stir()
	return s.consult(ctx, func(p *planner.Planner, layout *model.Layout) error {
		p.Suspect(layout, disk)
		return nil
	})
}

// Overview implements wire.Metaserver. A new leader first waits a moment for the disks.
func (s *service) Overview(ctx context.Context) (*wire.Overview, error) {
	for {
		var overview *wire.Overview
		err := s.consult(ctx, func(p *planner.Planner, layout *model.Layout) error {
			standing := s.standing.Load()
			if old := standing.verdict(); old != nil {
				overview = &wire.Overview{OldCatalog: old.Error()}
			} else if p.Informed(layout) {
				overview = p.Overview(layout)
			} else {
				return nil
			}
			overview.Upgrade, overview.Unverified = s.upgradeReport(layout), !standing.verify(layout)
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

// consult calls use with the planner and the current layout, if this server leads.
func (s *service) consult(ctx context.Context, use func(*planner.Planner, *model.Layout) error) error {
	stored, err := s.layouts.Current(ctx)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return use(s.planner, stored.Layout)
}

func (s *service) stir() {
	select {
	case s.stirred <- struct{}{}:
	default:
	}
}

// forget drops what was seen as leader. It is stale by the time the server leads again.
func (s *service) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.standing.Store(&standing{vouched: map[tlt.DiskID]wire.Mark{}})
	s.roll.Store(upgrade.NewRoll())
	s.planner = planner.New(planner.Config{AwayAfter: s.config.AwayAfter, ReplaceAfter: s.config.ReplaceAfter, Standalone: s.config.Standalone})
}

// concernsOf lets every gateway tell of what only one server knows.
func concernsOf(servers []wire.Server) (concerns []wire.Concern) {
	for _, server := range servers {
		for _, concern := range server.Concerns {
			concern.Text = fmt.Sprintf("server %s: %s", server.Name, concern.Text)
			concerns = append(concerns, concern)
		}
	}
	return concerns
}
