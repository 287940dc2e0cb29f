package planner_test

import (
	"errors"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const clientTries = 6

// A client keeps its layout until something fails.
type client struct {
	w      *world
	host   host
	layout *model.Layout
}

// work starts writes and reads until the storm is over.
func (c *client) work() {
	if c.w.calm {
		return
	}
	c.w.after(c.w.upTo(500*time.Millisecond), c.work)
	if t := tract(c.w.random.IntN(maxTracts)); c.w.acknowledged.has(t) {
		c.read(t, clientTries)
	} else if !c.w.begun.has(t) {
		c.w.begun.add(t)
		c.write(t, clientTries)
	}
	if t := tract(c.w.random.IntN(maxTracts)); c.layout.Table(cellID) != nil && !c.w.stripes.begun.has(t) {
		c.w.stripes.begun.add(t)
		// A packer that gives up early leaves its stripe unfinished.
		c.writeStripe(t, 1+c.w.random.IntN(clientTries))
	}
}

// refresh fetches the layout after a pause, and says whether that worked.
func (c *client) refresh(then func(fresh bool)) {
	c.w.after(c.w.upTo(600*time.Millisecond), func() {
		c.w.fetchLayout(c.host, func(layout *model.Layout, err error) {
			if err == nil && layout.Epoch > c.layout.Epoch {
				c.layout = layout
			}
			then(err == nil)
		})
	})
}

func (c *client) write(t tract, tries int) {
	if tries == 0 {
		return
	}
	retry := func() { c.refresh(func(bool) { c.write(t, tries-1) }) }
	row := rowOf(c.layout, t)
	disks := slices.Concat(disksIn(row, tlt.Current), disksIn(row, tlt.Filling))
	if len(disks) == 0 || (!row.Writable() && c.w.bug != acknowledgeAMinority) {
		retry()
		return
	}
	width, waiting, failed := tractTable(c.layout).Width, len(disks), false
	for _, id := range disks {
		serve := func(reply func(struct{}, error)) {
			c.w.disk(id).write(t, row.Version, func(err error) { reply(struct{}{}, err) })
		}
		began := c.w.now
		call(c.w, c.host, host(id), serve, func(_ struct{}, err error) {
			if (err != nil && !errors.Is(err, base.ErrStaleRow)) || c.w.now-began > time.Second {
				c.w.send(c.host, metaHost, func() { c.w.leader.Suspect(c.w.layout, id) })
			}
			waiting, failed = waiting-1, failed || err != nil
			if waiting == 0 && failed {
				retry()
			} else if waiting == 0 {
				c.w.acknowledge(t, row, width, disks)
			}
		})
	}
}

// read asks each slot in turn. It believes in a loss only if every current slot
// has said so, and the row is still the same.
func (c *client) read(t tract, tries int) {
	row := rowOf(c.layout, t)
	var ask func(slots []tlt.Slot, answered bool)
	ask = func(slots []tlt.Slot, answered bool) {
		if len(slots) == 0 {
			c.refresh(func(fresh bool) {
				if fresh && answered && rowOf(c.layout, t).Version == row.Version {
					c.w.checkReadAsLost(t)
				} else if tries > 1 {
					c.read(t, tries-1)
				}
			})
			return
		}
		serve := func(reply func(bool, error)) { c.w.disk(slots[0].Disk).read(t, reply) }
		call(c.w, c.host, host(slots[0].Disk), serve, func(found bool, err error) {
			if found {
				c.w.seen["read"]++
			} else {
				ask(slots[1:], answered && (err == nil || slots[0].State != tlt.Current))
			}
		})
	}
	ask(row.Slots, row.CurrentSlots() > 0)
}
