package metaserver

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/lineage"
	"github.com/flatstore/flatstore/tlt"
)

// witnessPatience is how long a new leader waits for half of the disks before it serves without their word.
const witnessPatience = 5 * time.Second

// A standing is whether one leadership's store may be used. It may once the disks have had
// their chance to show that it is an old copy, and until one does.
type standing struct {
	trusted atomic.Bool
	// verified says that the disks which are still away could not show that either. Until then nothing of the
	// store goes to the disks: marks or a backup from an old copy would make the true one look old.
	verified atomic.Bool

	mu sync.Mutex
	// since is when the server was first found to lead.
	since time.Time
	// vouched has the mark of each disk that agrees with the store.
	vouched map[tlt.DiskID]wire.Mark
	// old is the evidence against the store. It is not kept in there: if it came from a disk
	// that belongs to a clone of the cluster, taking that disk out and restarting is the cure.
	old error
}

func (s *standing) verdict() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.old
}

// ripe reports whether enough disks have vouched for the store, or been waited for.
func (s *standing) ripe(layout *model.Layout) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.since.IsZero() {
		s.since = time.Now()
	}
	holders, vouched := layout.Holders(), 0
	for _, disk := range holders {
		if _, ok := s.vouched[disk.ID]; ok {
			vouched++
		}
	}
	return s.old == nil && (2*vouched >= len(holders) || time.Since(s.since) > witnessPatience)
}

// verify reports whether the store is verified, which it stays once it has been.
func (s *standing) verify(layout *model.Layout) bool {
	if !s.verified.Load() && !s.unverified(layout) {
		s.verified.Store(true)
	}
	return s.verified.Load()
}

// unverified reports whether the disks that have not vouched are half of any row. They may then be all that know of a write.
func (s *standing) unverified(layout *model.Layout) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	hot := layout.Table(tlt.Hot)
	if hot == nil || !s.trusted.Load() {
		return true
	}
	unheard := map[tlt.DiskID]bool{}
	for _, disk := range layout.Holders() {
		_, vouched := s.vouched[disk.ID]
		unheard[disk.ID] = !vouched
	}
	return slices.ContainsFunc(hot.Rows, func(row tlt.Row) bool {
		columns := 0
		for _, slot := range row.Slots[:hot.Width] {
			if unheard[slot.Disk] {
				columns++
			}
		}
		return 2*columns >= hot.Width
	})
}

// establish lets the store be used, if it is time, and reports whether it may be.
func (s *service) establish(ctx context.Context, layout *model.Layout) (bool, error) {
	standing := s.standing.Load()
	if standing.trusted.Load() || !standing.ripe(layout) {
		return standing.trusted.Load(), nil
	}
	if err := lineage.Begin(ctx, s.store); err != nil {
		return false, err
	}
	standing.mu.Lock()
	defer standing.mu.Unlock()
	standing.trusted.Store(standing.old == nil)
	return standing.old == nil, nil
}

// AwaitTrust returns once this server leads and its store may be used. Its error wraps
// base.ErrOldCatalog if that is an old copy.
func (s *service) AwaitTrust(ctx context.Context) error {
	if s.standing.Load().trusted.Load() {
		return nil
	}
	for deadline := time.Now().Add(2 * witnessPatience); !s.standing.Load().trusted.Load(); {
		if time.Now().After(deadline) {
			return fmt.Errorf("the metaserver is %w: it has yet to take up the lead", base.ErrUnavailable)
		}
		if _, err := s.layouts.Current(ctx); err != nil {
			return err
		}
		if err := s.standing.Load().verdict(); err != nil {
			return err
		}
		s.stir()
		if err := clock.Sleep(ctx, 5*time.Millisecond); err != nil {
			return fmt.Errorf("the new leader is waiting to hear from the disks: %w", err)
		}
	}
	return nil
}

// CheckVerified is AwaitTrust for what writes to the disks.
func (s *service) CheckVerified(ctx context.Context) error {
	if err := s.AwaitTrust(ctx); err != nil || s.standing.Load().verified.Load() {
		return err
	}
	layout, err := s.Layout(ctx, nil)
	if err == nil && !s.standing.Load().verify(layout) {
		return base.ErrUnverified
	}
	return err
}

// hear judges the store by the mark in a heartbeat, unless it has been judged by that mark already.
func (s *service) hear(ctx context.Context, layout *model.Layout, beat *wire.Heartbeat) error {
	standing := s.standing.Load()
	standing.mu.Lock()
	last, vouched := standing.vouched[beat.Disk.ID]
	old := standing.old
	standing.mu.Unlock()
	if old != nil || (vouched && last == beat.Mark) {
		return old
	}
	_, err := s.judge(ctx, layout, wire.Attestation{Cluster: beat.Cluster, Disk: beat.Disk.ID, Mark: beat.Mark})
	return err
}

// judge takes a disk's word on the store. That of a disk which is not the cluster's counts for nothing.
func (s *service) judge(ctx context.Context, layout *model.Layout, a wire.Attestation) (lineage.Verdict, error) {
	if member, _ := layout.Member(a.Disk); a.Cluster != layout.Cluster || member.Phase == model.Lost {
		return lineage.Verdict{}, nil
	}
	standing := s.standing.Load()
	verdict, err := lineage.Judge(ctx, s.store, a.Disk, a.Mark)
	if err != nil {
		return verdict, err
	}
	standing.mu.Lock()
	defer standing.mu.Unlock()
	if !verdict.Old {
		standing.vouched[a.Disk] = a.Mark
	} else if standing.old == nil {
		standing.trusted.Store(false)
		standing.old = fmt.Errorf("%w: disk %s knows of later changes than %s has, so nothing is served or deleted. "+
			"Stop the metaservers and put the newest copy of that directory back. If there is none, move it away and run `flatstore restore`, "+
			"which rebuilds it from the disks", base.ErrOldCatalog, a.Disk, s.config.Dir)
		s.log.Error("refusing to use the catalog", zap.Error(standing.old))
	}
	return verdict, standing.old
}

// Attest implements wire.Metaserver.
func (s *service) Attest(ctx context.Context, attestation wire.Attestation) (wire.Endorsement, error) {
	layout, err := s.Layout(ctx, nil)
	if err == nil && !attestation.Starting {
		err = s.AwaitTrust(ctx)
	}
	if err != nil {
		return wire.Endorsement{}, err
	}
	verdict, err := s.judge(ctx, layout, attestation)
	if err != nil || attestation.Starting || verdict.Mark.Revision == 0 {
		return wire.Endorsement{Generation: verdict.Generation}, err
	}
	err = verdict.Record(ctx, s.store, attestation.Generation)
	if !s.standing.Load().verify(layout) {
		verdict.Mark = attestation.Mark
	}
	return verdict.Endorsement, err
}
