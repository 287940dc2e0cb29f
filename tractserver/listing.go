package tractserver

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// maxListings is the most peers that are listed at once.
const maxListings = 8

// A listing is one request to one peer. It costs the peer a pass over its whole
// index, so it asks for all the rows of a table together.
type listing struct {
	peer      tlt.DiskID
	table     tlt.TableID
	anyHolder bool
}

// listRows visits the tracts that a peer has in some rows, once it has adopted the layout.
func (s *diskServer) listRows(ctx context.Context, l listing, layout *model.Layout, rows []int, visit func(model.TractInfo)) error {
	query := &wire.RowQuery{Table: l.table, Length: len(layout.Table(l.table).Rows), Rows: rows, Epoch: layout.Epoch, AnyHolder: l.anyHolder}
	for more := true; more; more = query.Cursor != 0 {
		var page wire.TractPage
		err := s.ask(ctx, l.peer, peerTimeout, func(ctx context.Context, peer wire.Disk) (err error) {
			page, err = peer.ListRows(ctx, query)
			return err
		})
		if err != nil {
			return newHolderError(l.peer, err)
		}
		for _, tract := range page.Tracts {
			visit(tract)
		}
		query.Cursor = page.Next
	}
	return nil
}
