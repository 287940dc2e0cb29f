package admin

import (
	"context"
	"fmt"
	"net/http"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

const statusPath = "/v1/status"

// Health sums a cluster up.
type Health string

// The values are promised to scripts, as are the names of all JSON fields here.
const (
	// HealthOK means that every row has all its copies.
	HealthOK Health = "ok"
	// HealthDegraded means that some copies are missing, and all data can be reached.
	HealthDegraded Health = "degraded"
	// HealthUnavailable means that some data cannot be reached.
	HealthUnavailable Health = "unavailable"
)

// Status is the state of a cluster.
type Status struct {
	Health Health `json:"health"`
	// Notes explain, for people, anything that needs attention.
	Notes  []string `json:"notes"`
	Leader string   `json:"leader"`

	Replicas int `json:"replicas"`
	// Survives is the widest failure domain whose loss loses no data.
	Survives string `json:"survives"`
	// UnusableBytes is the capacity that keeping copies apart leaves empty.
	UnusableBytes uint64 `json:"unusable_bytes"`
	Rows          int    `json:"rows"`
	RowsDegraded  int    `json:"rows_degraded"`
	RowsMoving    int    `json:"rows_moving"`

	Objects     int64 `json:"objects"`
	ObjectBytes int64 `json:"object_bytes"`
	Hot         Tier  `json:"hot"`
	Warm        Tier  `json:"warm"`
	// Disks are in the order in which they joined.
	Disks []Disk `json:"disks"`
}

// Tier is the usage of the hot or the warm tier.
type Tier struct {
	// LogicalBytes counts the data with a name, copies of an object once.
	LogicalBytes  int64 `json:"logical_bytes"`
	PhysicalBytes int64 `json:"physical_bytes"`
	// DeadBytes counts, likewise, the deleted data that waits to be freed.
	DeadBytes int64 `json:"dead_bytes"`
}

// Disk is the state of one disk.
type Disk struct {
	ID            string `json:"id"`
	State         string `json:"state"`
	Path          string `json:"path"`
	UsedBytes     int64  `json:"used_bytes"`
	FreeBytes     int64  `json:"free_bytes"`
	CapacityBytes int64  `json:"capacity_bytes"`
	Tracts        int64  `json:"tracts"`
}

func (s *Server) status(w http.ResponseWriter, r *http.Request) {
	status, err := s.gather(r.Context())
	if err != nil {
		s.fail(w, err)
		return
	}
	s.reply(w, http.StatusOK, status)
}

// health tells anyone whether S3 requests can be served, and nothing more.
func (s *Server) health(w http.ResponseWriter, r *http.Request) {
	if status, err := s.gather(r.Context()); err != nil || status.Health == HealthUnavailable {
		http.Error(w, "unavailable", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (s *Server) gather(ctx context.Context) (*Status, error) {
	overview, err := s.config.Cluster.Overview(ctx)
	if err != nil {
		return nil, err
	}
	usage, err := s.config.Catalog.Usage(ctx, uint16(tlt.Hot))
	if err != nil {
		return nil, err
	}
	status := &Status{
		Health: HealthOK, Notes: []string{}, Leader: overview.Leader,
		Objects: usage.Objects, ObjectBytes: usage.ObjectBytes,
		Hot: Tier{LogicalBytes: usage.TableBytes, DeadBytes: usage.QueuedBytes},
	}
	status.addDisks(overview)
	status.addRows(overview)
	return status, nil
}

func (s *Status) addDisks(overview *wire.Overview) {
	for i, report := range overview.Reports {
		s.Disks = append(s.Disks, Disk{
			ID: report.ID.String(), State: string(report.State), Path: overview.Layout.Disks[i].Path,
			UsedBytes: report.UsedBytes, FreeBytes: report.FreeBytes, CapacityBytes: report.CapacityBytes, Tracts: report.Tracts,
		})
		s.Hot.PhysicalBytes += report.UsedBytes
		if report.Problem != "" {
			s.Health = HealthDegraded
			s.Notes = append(s.Notes, fmt.Sprintf("disk %s: %s", report.ID, report.Problem))
		}
	}
}

func (s *Status) addRows(overview *wire.Overview) {
	states := map[tlt.DiskID]wire.DiskState{}
	for _, report := range overview.Reports {
		states[report.ID] = report.State
	}
	hot, disks := overview.Layout.Table(tlt.Hot), overview.Layout.Placement()
	s.Replicas, s.Rows = hot.Width, len(hot.Rows)
	s.Survives, s.UnusableBytes = hot.Survives(disks).String(), hot.UnusableWeight(disks)
	for _, row := range hot.Rows {
		up, readable := 0, false
		for _, slot := range row.Slots {
			if states[slot.Disk] == wire.DiskUp {
				up++
			}
			readable = readable || states[slot.Disk] != wire.DiskAway
		}
		if up < hot.Width {
			s.RowsDegraded++
		}
		if !readable {
			s.Health = HealthUnavailable
		}
	}
}
