package node

import (
	"context"
	"fmt"
	"strings"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// RaiseFormat raises the cluster's format now, unless a metaserver or a disk may run an
// older release. Its error then wraps base.ErrRefused, and names them.
//
// A database is closed to the older release first. Were the number to rise before, an
// older gateway could go on committing beside features that it does not know.
func (n *Node) RaiseFormat(ctx context.Context) error {
	layout, err := n.View.Refresh(ctx)
	if err != nil {
		return err
	}
	if layout.Format >= model.NewestFormat {
		return n.followFormat(layout.Format)
	}
	overview, err := n.View.Metaserver().Overview(ctx)
	switch {
	case err != nil:
		return err
	case overview.Upgrade == nil:
		return fmt.Errorf("%w: the metaserver at %s runs an older release: upgrade it", base.ErrRefused, overview.Leader)
	case len(overview.Upgrade.Obstacles) > 0:
		return fmt.Errorf("%w: %s", base.ErrRefused, strings.Join(overview.Upgrade.Obstacles, "; "))
	}
	command := wire.Command{Kind: wire.RaiseFormat, Format: model.NewestFormat}
	if n.catalogStore.InDatabase() {
		if err := n.catalogStore.RaiseDatabaseFormat(ctx, layout, command.Format); err != nil {
			return err
		}
		command.Catalog = n.View.Layout().Catalog
	}
	if err := n.View.Metaserver().Execute(ctx, command); err != nil {
		return err
	}
	return n.followFormat(command.Format)
}

// followFormat shuts the older releases out of this node's port and directory. Each disk does so for itself.
func (n *Node) followFormat(format model.Format) error {
	if int64(format) <= n.announcer.followed.Load() {
		return nil
	}
	if n.server != nil {
		n.server.SetFormat(format)
	}
	if n.meta != nil {
		if err := n.meta.store.RaiseFormat(format); err != nil {
			return err
		}
	}
	n.announcer.followed.Store(int64(format))
	return nil
}
