package planner_test

import (
	"errors"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A stripe is numbered like a tract, and a disk has a set of them for each column.
const cellID, maxColumns = tlt.Hot + 1, 6

// foundCell adds a cell, if the disks are enough for one.
func (w *world) foundCell() {
	codes := slices.DeleteFunc([]tlt.Code{{Data: 2, Parity: 2}, {Data: 3, Parity: 2}, {Data: 2, Parity: 3}, {Data: 4, Parity: 2}},
		func(code tlt.Code) bool { return code.Width() > len(w.disks) })
	if len(codes) == 0 {
		return
	}
	code := codes[w.random.IntN(len(codes))]
	cell := w.shortTable(cellID, code.Width())
	cell.Data = code.Data
	w.layout.Tables, w.layout.LastTable = append(w.layout.Tables, cell), cellID
}

func stripeRow(cell *tlt.Table, t tract) (int, tlt.Row) {
	index := int(t) % len(cell.Rows)
	return index, cell.Rows[index]
}

// writeStripe needs every column, and every pending slot, at one version.
func (c *client) writeStripe(t tract, tries int) {
	cell := c.layout.Table(cellID)
	if tries == 0 || cell == nil {
		return
	}
	retry := func() { c.refresh(func(bool) { c.writeStripe(t, tries-1) }) }
	_, row := stripeRow(cell, t)
	if len(disksIn(row, tlt.Away)) > 0 {
		retry()
		return
	}
	waiting, failed := len(row.Slots), false
	for _, slot := range row.Slots {
		serve := func(reply func(struct{}, error)) {
			c.w.disk(slot.Disk).writeShard(t, slot.Column, row.Version, func(err error) { reply(struct{}{}, err) })
		}
		call(c.w, c.host, host(slot.Disk), serve, func(_ struct{}, err error) {
			waiting, failed = waiting-1, failed || err != nil
			if waiting == 0 && failed {
				retry()
			} else if waiting == 0 {
				c.w.acknowledgeStripe(t)
			}
		})
	}
}

// placed returns a stripe's row and the disk's slot there, if the fence gives it that column.
func (s *server) placed(t tract, column uint8) (tlt.Row, tlt.Slot, bool) {
	cell := s.fence.Table(cellID)
	if cell == nil {
		return tlt.Row{}, tlt.Slot{}, false
	}
	index, row := stripeRow(cell, t)
	slot, _ := row.Slot(s.ID)
	return row, slot, cell.Places(index, s.ID, column)
}

func (d *disk) writeShard(t tract, column uint8, version tlt.Epoch, done func(error)) {
	s := d.server
	if s == nil {
		done(base.ErrUnavailable)
		return
	}
	admit := func() bool {
		row, _, ok := s.placed(t, column)
		return ok && row.Version == version
	}
	s.await(version, awaitTries, func() {
		s.w.after(s.w.latency(), func() { s.storeIn(&s.shards[column], t, admit, done) })
	})
}

func (d *disk) hasShard(t tract, column uint8, reply func(bool, error)) {
	if d.server == nil {
		reply(false, errSilent)
	} else {
		reply(d.shards[column].has(t), nil)
	}
}

func (s *server) dropShards() {
	layout := s.fence
	for column := range uint8(maxColumns) {
		for t := range s.shards[column].all() {
			if s.releasesShard(layout, t, column) {
				s.flush(func() {
					if !s.failed && s.shards[column].has(t) {
						s.shards[column].remove(t)
						s.w.checkShardDrop(s.disk, t, column, layout)
					}
				})
			}
		}
	}
}

func (s *server) releasesShard(layout *model.Layout, t tract, column uint8) bool {
	cell := layout.Table(cellID)
	if cell == nil {
		return layout.Dropped(cellID)
	}
	index, row := stripeRow(cell, t)
	switch _, listed := row.Slot(s.ID); s.w.bug {
	case dropShardsOnceOutOfTheColumn:
		return !cell.Places(index, s.ID, column)
	case keepShardsOfOtherColumns:
		return !listed && row.Settled()
	default:
		return cell.Releases(index, s.ID, column)
	}
}

// A cellRound is one attempt to fill one slot of the cell.
type cellRound struct {
	round
	column uint8
}

func (r *cellRound) start() {
	cell := r.adopted.Table(cellID)
	row := cell.Rows[r.claim.Row]
	own, _ := row.Slot(r.ID)
	query := wire.RowQuery{Table: cellID, Length: len(cell.Rows), Rows: []int{r.claim.Row}, Epoch: r.adopted.Epoch}
	peers, needed := disksIn(row, tlt.Current), cell.Data
	query.AnyHolder = len(peers) == 0
	if query.AnyHolder {
		peers = r.holders(row)
	}
	if own.Pending || row.CurrentSlots() < cell.Data {
		needed = len(peers)
	}
	r.column, r.waiting = own.Column, len(peers)+1
	var planned tractSet
	listing, spare := len(peers), len(peers)-needed
	for _, peer := range peers {
		serve := func(reply func(tractSet, error)) { r.w.disk(peer).list(query, reply) }
		call(r.w, r.host(), host(peer), serve, func(listed tractSet, err error) {
			for t := range listed.all() {
				if !r.shards[r.column].has(t) {
					planned.add(t)
				}
			}
			if err != nil && spare > 0 {
				spare, err = spare-1, nil
			}
			// As in a real round, the copying begins when the listings have ended.
			listing--
			if listing == 0 {
				for t := range planned.all() {
					r.waiting++
					r.obtain(t)
				}
			}
			r.finish(err)
		})
	}
	r.finish(nil)
}

// obtain copies the slot's own shard if any holder has it, and otherwise asks for the others.
func (r *cellRound) obtain(t tract) {
	r.find(t, r.column, func(direct error) {
		cell := r.adopted.Table(cellID)
		if direct == nil || cell == nil {
			r.keep(t, "shard copy")
			return
		}
		_, row := stripeRow(cell, t)
		waiting, have, silent, denied := cell.Width-1, 0, 0, false
		for _, slot := range row.Slots[:cell.Width] {
			if slot.Column == r.column {
				continue
			}
			r.find(t, slot.Column, func(err error) {
				switch {
				case err == nil:
					have++
				case errors.Is(err, errSilent) && r.w.bug != takeSilenceForNoShard:
					silent++
				default:
					denied = denied || slot.State == tlt.Current
				}
				waiting--
				switch {
				case waiting > 0:
				case have >= cell.Data:
					r.keep(t, "rebuild")
				case errors.Is(direct, errSilent) || (silent > 0 && (!denied || have+silent >= cell.Data)):
					r.finish(errSilent)
				default:
					r.w.seen["stripe passed over"]++
					r.finish(nil)
				}
			})
		}
	})
}

func (r *cellRound) keep(t tract, how string) {
	r.w.seen[how]++
	r.storeIn(&r.shards[r.column], t, func() bool {
		_, slot, ok := r.placed(t, r.column)
		return ok && slot.Since == r.claim.Since
	}, r.finish)
}

// find asks the holders of a shard in turn, and this disk too.
func (r *cellRound) find(t tract, column uint8, done func(error)) {
	var ask func(holders []tlt.DiskID, outcome error)
	ask = func(holders []tlt.DiskID, outcome error) {
		switch {
		case !r.alive():
		case len(holders) == 0:
			done(outcome)
		default:
			serve := func(reply func(bool, error)) { r.w.disk(holders[0]).hasShard(t, column, reply) }
			call(r.w, r.host(), host(holders[0]), serve, func(found bool, err error) {
				if found {
					done(nil)
				} else {
					ask(holders[1:], errors.Join(outcome, err))
				}
			})
		}
	}
	if r.shards[column].has(t) {
		ask(nil, nil)
	} else {
		ask(r.shardHolders(t, column), base.ErrNoTract)
	}
}

func (r *cellRound) shardHolders(t tract, column uint8) (holders []tlt.DiskID) {
	cell := r.adopted.Table(cellID)
	if cell == nil {
		return nil
	}
	index, row := stripeRow(cell, t)
	anyHolder := row.CurrentSlots() < cell.Data && r.w.bug != rebuildFromTheRowAlone
	for _, disk := range r.adopted.Holders() {
		if disk.ID != r.ID && (anyHolder || cell.Places(index, disk.ID, column)) {
			holders = append(holders, disk.ID)
		}
	}
	return holders
}
