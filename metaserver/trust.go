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

// confirmTimeout is how long a new leader waits for half of the disks to
// confirm its store. After that it serves anyway.
const confirmTimeout = 5 * time.Second

// A storeTrust says whether a leader may use its store.
//
// The loss that it prevents: the metaserver's directory is replaced by an older
// copy. Objects written since then look like orphans, and are swept.
//
// Each disk stores a recent mark of the store's history (see package lineage),
// so a disk can show that the store is old. A new leader trusts its store once
// half of the disks have confirmed it, or confirmTimeout has passed. It stops
// trusting the store as soon as any disk shows it to be old.
type storeTrust struct {
	trusted atomic.Bool
	// verified means that the disks which have not confirmed the store are too
	// few to know of a write that it lacks. Until then no mark or backup is
	// written to the disks: those from an old copy would make the true store look
	// old.
	verified atomic.Bool

	mu sync.Mutex
	// since is when the server was first found to lead.
	since time.Time
	// confirmed has the mark of each disk that has confirmed the store.
	confirmed map[tlt.DiskID]wire.Mark
	// old is the evidence that the store is an old copy. It is kept only in
	// memory: if it came from a disk of a clone of this cluster, the operator can
	// remove that disk and restart.
	old error
}

func (s *storeTrust) verdict() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.old
}

// canTrust reports whether the store can now be trusted: no disk has shown it to be
// old, and half have confirmed it or the wait is over. A store that is just restored waits for
// all disks, since its first backup ends the chance to restore again with a disk that was missed.
func (s *storeTrust) canTrust(layout *model.Layout, justRestored bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.since.IsZero() {
		s.since = time.Now()
	}
	holders, confirmed := layout.Holders(), 0
	for _, disk := range holders {
		if _, ok := s.confirmed[disk.ID]; ok {
			confirmed++
		}
	}
	enough := confirmed == len(holders) || (!justRestored && 2*confirmed >= len(holders))
	return s.old == nil && (enough || time.Since(s.since) > confirmTimeout)
}

// verify reports whether the store is verified, which it stays once it has been.
func (s *storeTrust) verify(layout *model.Layout) bool {
	if !s.verified.Load() && !s.unverified(layout) {
		s.verified.Store(true)
	}
	return s.verified.Load()
}

// unverified reports whether the disks that have not confirmed the store make
// up half of any row. They may then be the only disks that know of some write.
func (s *storeTrust) unverified(layout *model.Layout) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	hot := layout.Table(tlt.Hot)
	if hot == nil || !s.trusted.Load() {
		return true
	}
	unheard := map[tlt.DiskID]bool{}
	for _, disk := range layout.Holders() {
		_, confirmed := s.confirmed[disk.ID]
		unheard[disk.ID] = !confirmed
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

// establishTrust marks the store as trusted if it can be by now, and reports whether
// it is trusted.
func (s *service) establishTrust(ctx context.Context, layout *model.Layout) (bool, error) {
	trust := s.trust.Load()
	if trust.trusted.Load() {
		return true, nil
	}
	justRestored, err := lineage.JustRestored(ctx, s.store)
	if err != nil || !trust.canTrust(layout, justRestored) {
		return false, err
	}
	if err := lineage.Begin(ctx, s.store); err != nil {
		return false, err
	}
	trust.mu.Lock()
	defer trust.mu.Unlock()
	trust.trusted.Store(trust.old == nil)
	return trust.old == nil, nil
}

// AwaitTrust returns once this server leads and its store may be used. Its
// error wraps base.ErrOldCatalog if the store is an old copy.
func (s *service) AwaitTrust(ctx context.Context) error {
	if s.trust.Load().trusted.Load() {
		return nil
	}
	for deadline := time.Now().Add(2 * confirmTimeout); !s.trust.Load().trusted.Load(); {
		if time.Now().After(deadline) {
			return fmt.Errorf("the metaserver is %w: it has yet to take up the lead", base.ErrUnavailable)
		}
		if _, err := s.layouts.Current(ctx); err != nil {
			return err
		}
		if err := s.trust.Load().verdict(); err != nil {
			return err
		}
		s.wakeLeader()
		if err := clock.Sleep(ctx, 5*time.Millisecond); err != nil {
			return fmt.Errorf("the new leader is waiting to hear from the disks: %w", err)
		}
	}
	return nil
}

// CheckVerified is AwaitTrust for jobs that write to or delete from the disks.
// It also returns base.ErrUnverified until the store is verified.
func (s *service) CheckVerified(ctx context.Context) error {
	if err := s.AwaitTrust(ctx); err != nil || s.trust.Load().verified.Load() {
		return err
	}
	layout, err := s.Layout(ctx, nil)
	if err == nil && !s.trust.Load().verify(layout) {
		return base.ErrUnverified
	}
	return err
}

// checkHeartbeatMark checks the store against the mark in a heartbeat, unless that mark has
// been checked already.
func (s *service) checkHeartbeatMark(ctx context.Context, layout *model.Layout, beat *wire.Heartbeat) error {
	trust := s.trust.Load()
	trust.mu.Lock()
	last, confirmed := trust.confirmed[beat.Disk.ID]
	old := trust.old
	trust.mu.Unlock()
	if old != nil || (confirmed && last == beat.Mark) {
		return old
	}
	_, err := s.checkMark(ctx, layout, wire.Attestation{Cluster: beat.Cluster, Disk: beat.Disk.ID, Mark: beat.Mark})
	return err
}

// checkMark checks the store against a disk's mark. It ignores a disk that belongs
// to another cluster or was declared lost.
func (s *service) checkMark(ctx context.Context, layout *model.Layout, a wire.Attestation) (lineage.Verdict, error) {
	if member, _ := layout.Member(a.Disk); a.Cluster != layout.Cluster || member.Phase == model.Lost {
		return lineage.Verdict{}, nil
	}
	trust := s.trust.Load()
	verdict, err := lineage.Judge(ctx, s.store, a.Disk, a.Mark)
	if err != nil {
		return verdict, err
	}
	if verdict.Replaced {
		// To stop serving would bring nothing back. The disk may have the last copy of what the restore lacks, so it is not refilled.
		return lineage.Verdict{}, fmt.Errorf("%w: disk %s has later changes than the last restore found, and the cluster has gone on without them. "+
			"The disk is left as it is. Run `flatstore disk lost %[2]s`. To read those changes, then restore this disk "+
			"with --accept-loss into another directory", base.ErrRefused, a.Disk)
	}
	trust.mu.Lock()
	defer trust.mu.Unlock()
	if !verdict.Old {
		trust.confirmed[a.Disk] = a.Mark
	} else if trust.old == nil {
		trust.trusted.Store(false)
		trust.old = fmt.Errorf("%w: disk %s knows of later changes than %s has, so nothing is served or deleted. %s",
			base.ErrOldCatalog, a.Disk, s.config.Dir, adviceOn(verdict))
		s.log.Error("refusing to use the catalog", zap.Error(trust.old))
	}
	return verdict, trust.old
}

// adviceOn tells the operator what to do about a store that is old.
func adviceOn(verdict lineage.Verdict) string {
	if verdict.Missed {
		return "The last restore went without this disk. Stop the metaservers, move their directories away, and run `flatstore restore` again, with this disk. " +
			"To give its changes up instead, restore without it and with --accept-loss"
	}
	// Raft knows nothing of marks. Old copies that have held elections outvote a newer log, and overwrite it.
	return "Stop all metaservers, and start none before you have copied its directory: the old ones would overwrite a newer one. " +
		"If you have the newest directory of every metaserver, put those back. Otherwise move them all away and run `flatstore restore`, " +
		"which rebuilds the catalog from the disks"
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
	// A copy of a running disk must neither raise the disk's generation nor be heard as a witness.
	if rival := s.rival(layout, attestation, false); rival != nil {
		return wire.Endorsement{Rival: rival}, nil
	}
	verdict, err := s.checkMark(ctx, layout, attestation)
	if rival := s.rival(layout, attestation, verdict.Generation > attestation.Generation); err == nil && rival != nil {
		return wire.Endorsement{Rival: rival}, nil
	}
	if err != nil || attestation.Starting || verdict.Mark.Revision == 0 {
		return wire.Endorsement{Generation: verdict.Generation}, err
	}
	err = verdict.Record(ctx, s.store, attestation.Generation)
	if !s.trust.Load().verify(layout) {
		verdict.Mark = attestation.Mark
	}
	return verdict.Endorsement, err
}

func (s *service) rival(layout *model.Layout, a wire.Attestation, olderCopy bool) *wire.Rival {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.planner.Rival(layout, a.Disk, a.Address, olderCopy)
}
