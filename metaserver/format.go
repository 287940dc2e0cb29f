package metaserver

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/metaserver/internal/upgrade"
)

// Announce implements wire.Metaserver.
func (s *service) Announce(ctx context.Context, server wire.Server) (wire.FormatState, error) {
	layout, err := s.Layout(ctx, nil)
	if err != nil {
		return wire.FormatState{}, err
	}
	s.roster.Load().NoteServer(server)
	return wire.FormatState{Format: layout.Format, Due: s.formatIsDue(layout)}, nil
}

// NoteOlderClient records a request from a process of the first release: for
// the catalog if forCatalog is set, and otherwise for the layout.
func (s *service) NoteOlderClient(forCatalog bool) { s.roster.Load().NoteOlderClient(forCatalog) }

func (s *service) upgradeReport(layout *model.Layout) *wire.UpgradeReport {
	var voters []upgrade.Voter
	if s.config.Transport != nil {
		silent := addresses(s.store.Silent())
		for _, address := range addresses(s.store.Voters()) {
			voters = append(voters, upgrade.Voter{Address: address, Silent: slices.Contains(silent, address)})
		}
	}
	return s.roster.Load().Report(layout, voters)
}

// formatIsDue reports whether the format should rise by itself now.
func (s *service) formatIsDue(layout *model.Layout) bool {
	if layout.Format >= model.NewestFormat {
		return false
	}
	// Wait for at least one announcement. The leader's own process announces
	// itself too, and until then it may be running with --hold-format.
	report := s.upgradeReport(layout)
	return len(report.Servers) > 0 && len(report.Obstacles)+len(report.Delays) == 0
}

// raiseFormat returns the layout with the format that the operator asked for,
// or nil if it has that format already.
func (s *service) raiseFormat(layout *model.Layout, command wire.Command) (*model.Layout, error) {
	switch {
	case command.Format <= layout.Format:
		return nil, nil
	case command.Format != model.NewestFormat:
		return nil, fmt.Errorf("%w: the leading metaserver can raise the format only to %d: upgrade it", base.ErrRefused, model.NewestFormat)
	case layout.HasExternalCatalog() && command.Catalog != layout.Catalog:
		return nil, fmt.Errorf("%w: the catalog in PostgreSQL must be raised first, by a gateway that uses it", base.ErrRefused)
	}
	if obstacles := s.upgradeReport(layout).Obstacles; len(obstacles) > 0 {
		return nil, fmt.Errorf("%w: %s", base.ErrRefused, strings.Join(obstacles, "; "))
	}
	return inNewestFormat(layout), nil
}

func inNewestFormat(layout *model.Layout) *model.Layout {
	next := *layout
	next.Epoch, next.Format = layout.Epoch+1, model.NewestFormat
	return &next
}
