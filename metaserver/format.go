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
	s.roll.Load().NoteServer(server)
	return wire.FormatState{Format: layout.Format, Due: s.formatIsDue(layout)}, nil
}

// NoteOlderClient says that a process of the first release has asked for the catalog or, if not, the layout.
func (s *service) NoteOlderClient(forCatalog bool) { s.roll.Load().NoteOlderClient(forCatalog) }

func (s *service) upgradeReport(layout *model.Layout) *wire.UpgradeReport {
	var voters []upgrade.Voter
	if s.config.Transport != nil {
		silent := addresses(s.store.Silent())
		for _, address := range addresses(s.store.Voters()) {
			voters = append(voters, upgrade.Voter{Address: address, Silent: slices.Contains(silent, address)})
		}
	}
	return s.roll.Load().Report(layout, voters)
}

// formatIsDue reports whether the format should rise by itself now.
func (s *service) formatIsDue(layout *model.Layout) bool {
	if layout.Format >= model.NewestFormat {
		return false
	}
	// The leader announces itself too. Until it has, it may be holding the format.
	report := s.upgradeReport(layout)
	return len(report.Servers) > 0 && len(report.Obstacles)+len(report.Delays) == 0
}

// raiseFormat returns the layout after the operator's command, or nil if it is so already.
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
