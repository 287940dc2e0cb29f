package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

const (
	upgradePath = "/v1/upgrade"
	finishPath  = "/v1/upgrade/finish"
)

// Upgrade says which releases a cluster runs, and what keeps its format from rising.
type Upgrade struct {
	// Format is the cluster's, and NewestFormat the highest that this gateway's release knows.
	Format       int `json:"format"`
	NewestFormat int `json:"newest_format"`
	// Obstacles must be removed before the format can rise. Delays only keep it from rising by itself.
	Obstacles []string        `json:"obstacles"`
	Delays    []string        `json:"delays"`
	Servers   []ServerRelease `json:"servers"`
}

// A ServerRelease is one process. A gateway of the first release is not listed, since it does not announce itself.
type ServerRelease struct {
	// Name is its address, or that of its S3 port, or its host.
	Name  string   `json:"name"`
	Roles []string `json:"roles"`
	// Release is empty if the server has not announced it.
	Release string `json:"release"`
	// NewestFormat is the highest format that the server can read, or 0 if it does not answer.
	NewestFormat int  `json:"newest_format"`
	HoldsFormat  bool `json:"holds_format"`
}

func upgradeOf(overview *wire.Overview, layout *model.Layout) Upgrade {
	upgrade := Upgrade{
		Format: layout.Format.Number(), NewestFormat: model.NewestFormat.Number(),
		Obstacles: []string{}, Delays: []string{}, Servers: []ServerRelease{},
	}
	report := overview.Upgrade
	if report == nil {
		report = &wire.UpgradeReport{
			Obstacles: []string{fmt.Sprintf("the leading metaserver at %s runs an older release, which cannot tell what the other servers run: upgrade it", overview.Leader)},
			Servers:   []wire.Server{{Name: overview.Leader, Roles: []wire.Role{wire.RoleMetaserver}, Format: model.Format1}},
		}
	}
	upgrade.Obstacles, upgrade.Delays = append(upgrade.Obstacles, report.Obstacles...), append(upgrade.Delays, report.Delays...)
	for _, server := range report.Servers {
		release := ServerRelease{Name: server.Name, Roles: []string{}, Release: server.Release, NewestFormat: int(server.Format), HoldsFormat: server.HoldsFormat}
		for _, role := range server.Roles {
			release.Roles = append(release.Roles, string(role))
		}
		slices.Sort(release.Roles)
		upgrade.Servers = append(upgrade.Servers, release)
	}
	return upgrade
}

func (s *Server) upgradeStatus(ctx context.Context, _ empty) (Upgrade, error) {
	overview, layout, err := s.overviewAndLayout(ctx)
	if err != nil {
		return Upgrade{}, err
	}
	return upgradeOf(overview, layout), nil
}

func (s *Server) finishUpgrade(ctx context.Context, _ empty) (Upgrade, error) {
	if err := s.config.RaiseFormat(ctx); err != nil {
		return Upgrade{}, err
	}
	return s.upgradeStatus(ctx, empty{})
}

// Upgrade returns the state of the cluster's upgrade.
func (c *Client) Upgrade(ctx context.Context) (Upgrade, error) {
	return callJSON[Upgrade](ctx, c, http.MethodGet, upgradePath, nil)
}

// FinishUpgrade raises the cluster's format now. There is no going back from that.
func (c *Client) FinishUpgrade(ctx context.Context) (Upgrade, error) {
	return callJSON[Upgrade](ctx, c, http.MethodPost, finishPath, nil)
}
