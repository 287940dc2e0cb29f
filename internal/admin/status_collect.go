package admin

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"time"

	"github.com/dustin/go-humanize/english"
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
	s.reply(w, http.StatusOK, s.currentStatus(ctx))
}

// currentStatus never fails: if the cluster cannot be reached, health is unavailable and a note says why.
func (s *Server) currentStatus(ctx context.Context) *Status {
	status := &Status{
		Health: HealthOK, Survives: tlt.None.String(),
		Notes: []string{}, Metaservers: []string{}, SilentMetaservers: []string{}, Disks: []Disk{}, Cells: []string{},
		BlobTables: []BlobTable{}, WarmSites: []string{}, Sites: []Site{},
		Upgrade: Upgrade{Obstacles: []string{}, Delays: []string{}, Servers: []ServerRelease{}},
	}
	if err := s.collectStatus(ctx, status); err != nil {
		status.Health = HealthUnavailable
		status.note("%v", withNextStep(err, status))
	} else {
		status.Counted = true
		s.noteMasterKey(ctx, status)
	}
	status.noteSpillSpace(s.config.SpillDir)
	return status
}

// withNextStep adds the next step to an error that has kept the status from being gathered.
func withNextStep(err error, status *Status) error {
	switch {
	case !errors.Is(err, base.ErrUnavailable) && !errors.Is(err, context.DeadlineExceeded):
		return err
	case status.Leader == "":
		return fmt.Errorf("%w. More than half of the metaservers must run, reach each other and this gateway, and have disks that answer: see their logs", err)
	}
	return fmt.Errorf("%w. See the log of the leading metaserver or, with --catalog, of PostgreSQL", err)
}

// overviewAndLayout fetches the layout last, so that it has every member in the overview.
func (s *Server) overviewAndLayout(ctx context.Context) (*wire.Overview, *model.Layout, error) {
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

func (s *Server) collectStatus(ctx context.Context, status *Status) error {
	overview, layout, err := s.overviewAndLayout(ctx)
	if err != nil {
		return err
	}
	status.addMetaservers(overview)
	status.Upgrade = upgradeOf(overview, layout)
	status.addConcerns(overview.Concerns)
	if overview.Upgrade == nil {
		// A leader of the first release does not relay the servers' concerns, so this gateway adds its own.
		status.addConcerns(s.config.Concerns())
	}
	status.Repair, status.Rebalance = progressOf(overview.Repair), progressOf(overview.Rebalance)
	status.noteUnreachable(s.refreshDiskUsage(ctx, overview))
	status.addDisks(overview, layout)
	if layout.Table(tlt.Hot) == nil {
		return errors.New(overview.Waiting)
	}
	if overview.Waiting != "" {
		status.note("%s", overview.Waiting)
	}
	// The rows are reported even if the catalog cannot be reached.
	usage, usageErr := s.config.Catalog.Usage(ctx)
	status.addSites(layout)
	status.addRows(overview, layout, usage)
	status.noteRepair()
	status.noteDiskSpace(overview)
	status.addBackup(overview.Backup)
	if usageErr != nil {
		return usageErr
	}
	if err := errors.Join(s.noteRestore(ctx, status), s.noteCatalogSpace(ctx, status), s.noteMissingData(ctx, status, overview), s.notePossibleLoss(ctx, status, overview)); err != nil {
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
	s.Hot.ReplicationFactor, s.Warm.ReplicationFactor = replicationFactor(s.Hot), replicationFactor(s.Warm)
	s.ReplicationFactor, s.MirroredBytes = replicationFactor(s.Hot, s.Warm), usage.MirroredBytes
}

func replicationFactor(tiers ...Tier) float64 {
	var logical, physical float64
	for _, tier := range tiers {
		logical, physical = logical+float64(tier.LogicalBytes), physical+float64(tier.PhysicalBytes)
	}
	if logical == 0 {
		return 0
	}
	return math.Round(1000*physical/logical) / 1000
}

// refreshDiskUsage asks the disks for their usage, so that it includes every write that the caller has made. A
// disk that does not answer within a second keeps the usage of its last heartbeat.
// It returns the disks that the leader hears from, and that this gateway knows it cannot reach.
func (s *Server) refreshDiskUsage(ctx context.Context, overview *wire.Overview) (unreachable []wire.DiskReport) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var asking errgroup.Group
	asking.SetLimit(64)
	errs := make([]error, len(overview.Disks))
	for i, report := range overview.Disks {
		if disk, err := s.config.Cluster.Disk(report.ID); err == nil && readable(report) {
			asking.Go(func() error {
				usage, err := disk.Usage(ctx)
				if err == nil {
					overview.Disks[i].Usage = usage
				}
				errs[i] = err
				return nil
			})
		}
	}
	_ = asking.Wait() // The errors are in errs.
	for i, report := range overview.Disks {
		if writable(report) && errors.Is(errs[i], base.ErrUnavailable) {
			unreachable = append(unreachable, report)
		}
	}
	return unreachable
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
	sitesUp := map[string]bool{}
	for _, report := range overview.Disks {
		if member, _ := layout.Member(report.ID); readable(report) {
			sitesUp[member.Domain.Site] = true
		}
	}
	for _, report := range overview.Disks {
		member, joined := layout.Member(report.ID)
		// The disks of a site that is cut off get no notes of their own: addSites adds one for the site.
		if report.Problem != "" && (sitesUp[member.Domain.Site] || len(sitesUp) == 0 || !joined) {
			s.note("disk %s is %s: %s", report.ID, report.State, report.Problem)
		}
		if lost := report.Usage.LostTracts; lost > 0 {
			s.note("disk %s found no good copy of a tract, %s since it started: run `flatstore check`", report.ID, english.Plural(int(lost), "time", ""))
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
