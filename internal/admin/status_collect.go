package admin

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/tlt"
)

const (
	statusPath = "/v1/status"
	// statusTimeout outlasts the search for a leader, whose error says more than a timeout would.
	statusTimeout = 15 * time.Second
)

func (s *Server) status(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), statusTimeout)
	defer cancel()
	s.reply(w, http.StatusOK, s.survey(ctx))
}

// survey always has an answer: that the cluster cannot be reached is one.
func (s *Server) survey(ctx context.Context) *Status {
	status := &Status{
		Health: HealthOK, Survives: tlt.None.String(),
		Notes: []string{}, Metaservers: []string{}, SilentMetaservers: []string{}, Disks: []Disk{}, Cells: []string{},
		BlobTables: []BlobTable{}, WarmSites: []string{}, Sites: []Site{},
		Upgrade: Upgrade{Obstacles: []string{}, Delays: []string{}, Servers: []ServerRelease{}},
	}
	if err := s.gather(ctx, status); err != nil {
		status.Health = HealthUnavailable
		status.note("%v", advise(err, status))
	} else {
		status.Counted = true
		s.noteMasterKey(ctx, status)
	}
	status.noteSpillSpace(s.config.SpillDir)
	return status
}

// advise adds the next step to an error that has kept the status from being gathered.
func advise(err error, status *Status) error {
	switch {
	case !errors.Is(err, base.ErrUnavailable) && !errors.Is(err, context.DeadlineExceeded):
		return err
	case status.Leader == "":
		return fmt.Errorf("%w. More than half of the metaservers must run, reach each other and this gateway, and have disks that answer: see their logs", err)
	}
	return fmt.Errorf("%w. See the log of the leading metaserver or, with --catalog, of PostgreSQL", err)
}

// look fetches the layout last, so that it has every member in the overview.
func (s *Server) look(ctx context.Context) (*wire.Overview, *model.Layout, error) {
	overview, err := s.config.Cluster.Metaserver().Overview(ctx)
	if err != nil {
		return nil, nil, err
	}
	if overview.OldCatalog != "" {
		return nil, nil, errors.New(overview.OldCatalog)
	}
	layout, err := s.config.Cluster.Refresh(ctx)
	return overview, layout, err
}

func writable(disk wire.DiskReport) bool {
	return disk.State == wire.DiskUp || disk.State == wire.DiskDraining
}

func readable(disk wire.DiskReport) bool { return writable(disk) || disk.State == wire.DiskFailed }

func (s *Server) gather(ctx context.Context, status *Status) error {
	overview, layout, err := s.look(ctx)
	if err != nil {
		return err
	}
	status.addMetaservers(overview)
	status.Upgrade = upgradeOf(overview, layout)
	status.addConcerns(overview.Concerns)
	if overview.Upgrade == nil {
		// A leader of the first release does not pass on those of the servers.
		status.addConcerns(s.config.Concerns())
	}
	status.Repair, status.Rebalance = progressOf(overview.Repair), progressOf(overview.Rebalance)
	s.freshen(ctx, overview)
	status.addDisks(overview, layout)
	if layout.Table(tlt.Hot) == nil {
		return errors.New(overview.Waiting)
	}
	if overview.Waiting != "" {
		status.note("%s", overview.Waiting)
	}
	// The rows are worth telling of even if the catalog cannot be reached.
	usage, usageErr := s.config.Catalog.Usage(ctx)
	status.addSites(layout)
	status.addRows(overview, layout, usage)
	status.noteRepair()
	status.noteDiskSpace(overview)
	status.addBackup(overview.Backup)
	if usageErr != nil {
		return usageErr
	}
	if err := errors.Join(s.noteRestore(ctx, status), s.noteCatalogSpace(ctx, status), s.noteMissing(ctx, status, overview), s.noteDoubts(ctx, status, overview)); err != nil {
		return err
	}

	if code, sites, err := s.config.Warm.Code(ctx); err == nil {
		status.WarmCode, status.WarmSites = code.String(), sites
	} else {
		status.WarmNote = err.Error()
	}
	status.addUsage(usage)
	return nil
}

func (s *Status) addUsage(usage catalog.Usage) {
	s.Objects, s.ObjectBytes = usage.Objects, usage.ObjectBytes
	s.Hot.LogicalBytes, s.Hot.DeadBytes = usage.HotBytes, usage.QueuedBytes
	s.Warm.LogicalBytes, s.Warm.DeadBytes = usage.WarmBytes, usage.DeadBytes
	s.Hot.ReplicationFactor, s.Warm.ReplicationFactor = factor(s.Hot), factor(s.Warm)
	s.ReplicationFactor, s.MirroredBytes = factor(s.Hot, s.Warm), usage.MirroredBytes
}

func factor(tiers ...Tier) float64 {
	var logical, physical float64
	for _, tier := range tiers {
		logical, physical = logical+float64(tier.LogicalBytes), physical+float64(tier.PhysicalBytes)
	}
	if logical == 0 {
		return 0
	}
	return math.Round(1000*physical/logical) / 1000
}

// freshen asks the disks for their usage, so that it includes every write that
// the caller has made. One that does not answer soon keeps that of its last heartbeat.
func (s *Server) freshen(ctx context.Context, overview *wire.Overview) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var asking errgroup.Group
	asking.SetLimit(64)
	for i, report := range overview.Disks {
		if disk, err := s.config.Cluster.Disk(report.ID); err == nil && readable(report) {
			asking.Go(func() error {
				usage, err := disk.Usage(ctx)
				if err == nil {
					overview.Disks[i].Usage = usage
				}
				return err
			})
		}
	}
	_ = asking.Wait()
}

func progressOf(copying wire.Progress) Progress {
	progress := Progress{BytesLeft: copying.LeftBytes}
	if rate := copying.BytesPerSecond; rate > 0 && copying.LeftBytes > 0 {
		progress.BytesPerSecond, progress.SecondsLeft = rate, new((copying.LeftBytes+rate-1)/rate)
	}
	return progress
}

func (s *Status) addDisks(overview *wire.Overview, layout *model.Layout) {
	rows := map[tlt.DiskID]int{}
	if hot := layout.Table(tlt.Hot); hot != nil {
		for _, row := range hot.Rows {
			for _, slot := range row.Slots[:hot.Width] {
				rows[slot.Disk]++
			}
		}
	}
	heard := map[string]bool{}
	for _, report := range overview.Disks {
		if member, _ := layout.Member(report.ID); readable(report) {
			heard[member.Domain.Site] = true
		}
	}
	for _, report := range overview.Disks {
		member, joined := layout.Member(report.ID)
		// One note does for all the disks of a site that is cut off.
		if report.Problem != "" && (heard[member.Domain.Site] || len(heard) == 0 || !joined) {
			s.note("disk %s is %s: %s", report.ID, report.State, report.Problem)
		}
		if lost := report.Usage.LostTracts; lost > 0 {
			s.note("disk %s found no good copy of a tract, %d times since it started: run `flatstore check`", report.ID, lost)
		}
		if !joined {
			continue
		}
		usage := report.Usage
		s.Disks = append(s.Disks, Disk{
			ID: report.ID.String(), State: string(report.State), Address: report.Address, Path: report.Path,
			Site: member.Domain.Site, Rack: member.Domain.Rack, Host: member.Domain.Host, Weight: member.Weight,
			Rows: rows[report.ID], UsedBytes: usage.UsedBytes, FreeBytes: usage.FreeBytes, CapacityBytes: usage.CapacityBytes,
			Tracts: usage.Tracts, BackupBytes: usage.BackupBytes, CopiedBytes: usage.Repair.DoneBytes + usage.Rebalance.DoneBytes,
			LostTracts: usage.LostTracts,
		})
		s.Hot.PhysicalBytes += usage.UsedBytes - usage.WarmBytes - usage.BackupBytes
		s.Backup.PhysicalBytes += usage.BackupBytes
		s.Warm.PhysicalBytes += usage.WarmBytes
	}
}
