package admin

import (
	"bufio"
	"context"
	"io"
	"math"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/export"
)

const (
	exportPath  = "/v1/catalog/export"
	confirmPath = "/v1/catalog/confirm"
	// maxHealthyBackupLag is longer than an election, and than the cluster takes to resume writes after losing a disk.
	maxHealthyBackupLag = time.Minute
)

// Backup is the state of the copy of the metaservers' store that is kept on the disks.
type Backup struct {
	// Complete says that `flatstore restore` would bring back everything but the last LagSeconds of changes.
	Complete   bool    `json:"complete"`
	LagSeconds float64 `json:"lag_seconds"`
	// PhysicalBytes is the backup's space on the disks. It is not counted in the hot or the warm tier.
	PhysicalBytes int64 `json:"physical_bytes"`
}

func (s *Status) addBackup(report wire.BackupReport) {
	s.Backup.Complete, s.Backup.LagSeconds = report.Whole, math.Ceil(10*report.Lag.Seconds())/10
	if report.GivenUp {
		s.degrade("the catalog has no backup on the disks, because a disk had no room for it: free space on that disk, and until then keep a copy with `flatstore catalog export`")
		return
	}
	if report.Lag < maxHealthyBackupLag {
		return
	}
	if report.Problem == "" {
		report.Problem = "a snapshot is being written"
	}
	s.degrade("the catalog's backup is behind, so deleted data may not be freed: %s. It catches up by itself once the disks take its writes", report.Problem)
}

func (s *Server) noteRestore(ctx context.Context, status *Status) error {
	state, err := s.config.Catalog.SweepState(ctx)
	status.Unconfirmed = state.Held
	if state.Held {
		status.note("the catalog has been restored, and data that it does not name is kept until `flatstore catalog confirm`")
	}
	return err
}

func (s *Server) confirm(ctx context.Context, _ empty) (empty, error) {
	return empty{}, s.config.Catalog.Confirm(ctx)
}

// export streams the catalog. A failure after the first byte is only logged: the client sees that the end marker is missing.
func (s *Server) export(w http.ResponseWriter, r *http.Request) {
	// This asks the metaserver and not the cached view, which refuses the tables of an outdated catalog. Such a
	// catalog must be exportable too.
	layout, err := s.config.Cluster.Metaserver().Layout(r.Context(), nil)
	body := &exportBody{w: w}
	if out := bufio.NewWriter(body); err == nil {
		heading := export.Heading{Cluster: layout.Cluster, Incarnation: model.IncarnationOf(layout.Epoch), Format: layout.Format}
		if err = export.Write(r.Context(), out, heading, s.config.CatalogStore); err == nil {
			err = out.Flush()
		}
	}
	if err != nil && !body.begun {
		s.fail(w, err)
	} else if err != nil {
		s.log.Warn("an export of the catalog was cut short", zap.Error(err))
	}
}

// An exportBody sets its headers at the first byte, so that a failure before then can still get an error status.
type exportBody struct {
	w     http.ResponseWriter
	begun bool
}

func (b *exportBody) Write(data []byte) (int, error) {
	if !b.begun {
		b.begun = true
		b.w.Header().Set("Content-Type", "application/octet-stream")
		b.w.Header().Set("Cache-Control", "no-store")
	}
	return b.w.Write(data)
}

// Export writes the catalog to out, and checks that it is whole.
func (c *Client) Export(ctx context.Context, out io.Writer) error {
	body, err := c.open(ctx, http.MethodGet, exportPath, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	stream, err := export.NewReader(io.TeeReader(body, out))
	if err != nil {
		return err
	}
	return stream.Verify()
}

// Confirm lets the sweeper delete what a restored catalog does not name.
func (c *Client) Confirm(ctx context.Context) error {
	_, err := callJSON[empty](ctx, c, http.MethodPost, confirmPath, nil)
	return err
}
