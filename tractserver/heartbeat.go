package tractserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// heartbeatInterval is short enough that several heartbeats can be lost
	// before the disk is marked away.
	heartbeatInterval = 400 * time.Millisecond
	// minHeartbeatGap gathers the rows that fill close together into one heartbeat.
	minHeartbeatGap = 50 * time.Millisecond
)

func (s *diskServer) sendHeartbeats(ctx context.Context) error {
	for reached := true; ; {
		err := s.beat(ctx)
		switch {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // Being stopped is how it ends.
		case errors.Is(err, base.ErrRefused):
			return fmt.Errorf("disk %s: %w", s.config.Path, err)
		case err != nil && reached:
			s.log.Warn("the metaserver does not take this disk's heartbeats", zap.Error(err))
		case err == nil && !reached:
			s.log.Info("the metaserver takes this disk's heartbeats again")
		}
		reached = err == nil
		_ = clock.Sleep(ctx, minHeartbeatGap)
		select {
		case <-time.After(heartbeatInterval - minHeartbeatGap):
		case <-s.beatNow:
		case <-ctx.Done():
		}
	}
}

func (s *diskServer) beat(ctx context.Context) error {
	layout := s.rows.adopted.Load()
	epoch, err := s.config.Cluster.Metaserver().Heartbeat(ctx, s.heartbeat(layout))
	if err != nil {
		return err
	}
	// A hang is not reported as a Failure, which would have the disk replaced at
	// once. Suspect makes the leader probe the disk. The failed probe marks it
	// away even if no client is writing to it, and a later probe brings it back.
	if s.disk.Hang() != nil {
		s.config.Cluster.Suspect(ctx, s.id)
	}
	if epoch > layout.Epoch {
		s.rows.behind.send()
	}
	return checkEpoch(layout.Epoch, epoch)
}

func (s *diskServer) heartbeat(layout *adopted) *wire.Heartbeat {
	beat := &wire.Heartbeat{
		Cluster: layout.Cluster,
		Disk:    tlt.Disk{ID: s.id, Weight: uint64(s.config.Weight), Domain: s.config.Domain},
		Address: s.config.Address, Path: cmp.Or(s.config.Label, s.config.Path),
		Run: s.run, Format: model.NewestFormat, Mark: s.lineage.stored.Load().mark, Damaged: layout.damaged,
		Usage: s.usage(), Concerns: s.displacedConcerns(layout),
	}
	s.filler.report(beat)
	beat.DoubtedSince = tlt.Epoch(s.rows.possibleLossEpoch.Load())
	if err := s.disk.Failure(); err != nil {
		beat.Failure = err.Error()
	}
	if err := s.disk.Hang(); err != nil {
		beat.Concerns = append(beat.Concerns, wire.Concern{Degraded: true, Text: fmt.Sprintf(
			"%v. Check %s, its cable and the kernel's log. It is used again as soon as it answers", err, beat.Path)})
	}
	return beat
}

// Usage implements wire.Disk.
func (s *diskServer) Usage(context.Context) (wire.Usage, error) {
	usage := s.usage()
	_, missing := s.filler.missing()
	usage.MissingTracts = int64(missing)
	return usage, nil
}

func (s *diskServer) usage() wire.Usage {
	// Warm bytes are what the replicated tables do not hold. Adding up the cells
	// would miss the tracts left from a dropped cell.
	replicated := []tlt.TableID{tlt.Hot}
	for _, table := range s.rows.adopted.Load().Tables {
		if table.ID != tlt.Hot && table.Data == 0 {
			replicated = append(replicated, table.ID)
		}
	}
	usage := s.disk.Usage(replicated...)
	return wire.Usage{
		CapacityBytes: usage.CapacityBytes, UsedBytes: usage.UsedBytes, FreeBytes: usage.FreeBytes, Tracts: usage.Tracts,
		WarmBytes: usage.UsedBytes - usage.TableBytes, BackupBytes: usage.BackupBytes,
		Repair: s.filler.repair.work(), Rebalance: s.filler.rebalance.work(), LostTracts: s.lostTracts.Load(),
	}
}
