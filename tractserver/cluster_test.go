package tractserver

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const tableRows = 4

// A cluster is real tractservers on small files, and a metaserver that decides
// nothing: the test publishes each layout by hand. It lives in a synctest bubble.
type cluster struct {
	t      *testing.T
	tracts int
	// meddler, if set, carries the calls that concern mutable blobs.
	meddler atomic.Pointer[meddler]

	mu     sync.Mutex
	layout *model.Layout
	nodes  map[tlt.DiskID]*node
}

// withDisks runs a test on disks that have joined. There is no table yet.
func withDisks(t *testing.T, count int, test func(c *cluster, disks []*node)) {
	t.Helper()
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := &cluster{t: t, layout: &model.Layout{Cluster: model.ClusterID{1}, Epoch: 1}, nodes: map[tlt.DiskID]*node{}}
		disks := make([]*node, count)
		for i := range disks {
			disks[i] = c.newNode()
		}
		test(c, disks)
	})
}

func (c *cluster) latest() *model.Layout {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.layout
}

func (c *cluster) replace(layout *model.Layout) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.layout = layout
}

// publish makes a change the next epoch, and returns that.
func (c *cluster) publish(change func(next *model.Layout)) tlt.Epoch {
	next := *c.latest()
	next.Epoch++
	next.Disks = slices.Clone(next.Disks)
	change(&next)
	c.replace(&next)
	return next.Epoch
}

func (c *cluster) setMember(n *node, change func(*model.Member)) {
	c.publish(func(next *model.Layout) {
		change(&next.Disks[slices.IndexFunc(next.Disks, func(member model.Member) bool { return member.ID == n.id })])
	})
}

// raiseFormat lets the disks store markers.
func (c *cluster) raiseFormat() {
	c.publish(func(next *model.Layout) { next.Format = model.Format2 })
	settle()
}

// setRows publishes new slots for some rows. The first call makes the table, with
// copies of row 0 for the rows that it leaves out.
func (c *cluster) setRows(rows map[int][]tlt.Slot) tlt.Epoch {
	return c.publish(func(next *model.Layout) {
		table := tlt.Table{ID: tlt.Hot, Width: len(rows[0]), Rows: make([]tlt.Row, tableRows)}
		if old := next.Table(tlt.Hot); old != nil {
			table.Width, table.Rows = old.Width, slices.Clone(old.Rows)
		}
		for i, row := range table.Rows {
			if slots, ok := rows[i]; ok {
				table.Rows[i] = changeRow(row, slots, table.Width, next.Epoch)
			} else if row.Version == 0 {
				table.Rows[i] = changeRow(row, rows[0], table.Width, next.Epoch)
			}
		}
		table.Epoch, next.Tables = next.Epoch, []*tlt.Table{&table}
	})
}

// changeRow makes the slots past the width pending, for column 0.
func changeRow(old tlt.Row, slots []tlt.Slot, width int, epoch tlt.Epoch) tlt.Row {
	row := tlt.Row{Version: epoch}
	for i, slot := range slots {
		slot.Since, slot.Pending, slot.Column = epoch, i >= width, uint8(i%width)
		if was, ok := old.Slot(slot.Disk); ok && was.State == slot.State {
			slot.Since = was.Since
		}
		row.Slots = append(row.Slots, slot)
	}
	return row
}

// set publishes row 0, lets the disks act on it, and returns its version.
func (c *cluster) set(slots ...tlt.Slot) tlt.Epoch {
	defer settle()
	return c.setRows(map[int][]tlt.Slot{0: slots})
}

func current(n *node) tlt.Slot { return tlt.Slot{Disk: n.id, State: tlt.Current} }
func filling(n *node) tlt.Slot { return tlt.Slot{Disk: n.id, State: tlt.Filling} }
func away(n *node) tlt.Slot    { return tlt.Slot{Disk: n.id, State: tlt.Away} }

// settle lets the bubble's clock pass every pause and retry but the scrub's.
func settle() { pass(10 * time.Second) }

func pass(duration time.Duration) {
	time.Sleep(duration)
	synctest.Wait()
}

// A scripted metaserver is one node's way to the published layouts.
type scripted struct {
	wire.Metaserver
	node *node
}

func (m scripted) Layout(context.Context, *model.Layout) (*model.Layout, error) {
	if m.node.uninformed.Load() {
		return nil, base.ErrUnavailable
	}
	return m.node.cluster.latest(), nil
}

func (m scripted) Heartbeat(_ context.Context, beat *wire.Heartbeat) (tlt.Epoch, error) {
	m.node.beat.Store(beat)
	return m.node.cluster.latest().Epoch, nil
}

func (scripted) Suspect(context.Context, tlt.DiskID) error { return nil }

func (scripted) Attest(context.Context, wire.Attestation) (wire.Endorsement, error) {
	return wire.Endorsement{}, nil
}
