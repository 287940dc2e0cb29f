package planner_test

import (
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const (
	blobTableID = cellID + 1

	blobTablesKeepTheirWidth rule = "a table for blobs stays, and keeps its width"
)

// foundBlobTable adds a table that takes the tracts in the hot one's place, so
// that all that must hold of those is checked there.
func (w *world) foundBlobTable() {
	width := min(len(w.disks), []int{1, 2, 4, 5}[w.random.IntN(4)])
	w.layout.Tables, w.layout.LastTable = append(w.layout.Tables, w.shortTable(blobTableID, width)), blobTableID
}

// tractTable returns the table that the clients write their tracts to.
func tractTable(layout *model.Layout) *tlt.Table {
	if table := layout.Table(blobTableID); table != nil {
		return table
	}
	return layout.Table(tlt.Hot)
}

func (w *world) checkBlobTable(last, next *model.Layout) {
	old := last.Table(blobTableID)
	switch {
	case old == nil:
		return
	case next.Replicated(old.Width) == nil:
		w.violate(blobTablesKeepTheirWidth, "epoch %d", next.Epoch)
		return
	case old.Width == 1:
		w.seen["one-copy commit"]++
	case old.Width > len(next.Holders()):
		w.seen["too few for the blobs"]++
	case old.Width > next.Table(tlt.Hot).Width:
		w.seen["wide commit"]++
	}
	w.checkTable(last, next, blobTableID)
}

func (w *world) blobTableUnrest() string {
	table := w.layout.Table(blobTableID)
	if table == nil {
		return ""
	}
	// With too few disks, every one that is left has a column.
	whole := min(table.Width, len(w.layout.Holders()))
	for i, row := range table.Rows {
		if row.CurrentSlots() != whole || len(row.Slots) > table.Width {
			return fmt.Sprintf("row %d of the table for blobs is %s", i, draw(row))
		}
	}
	if active := w.layout.Active(); len(active) >= table.Width {
		if moves, err := table.Rebalance(active, table.Width, 0); err != nil || len(moves) > 0 {
			return fmt.Sprintf("the table for blobs needs the moves %v: %v", moves, err)
		}
	}
	return ""
}
