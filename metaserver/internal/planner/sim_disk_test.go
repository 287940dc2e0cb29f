package planner_test

import (
	"errors"
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A tract is a number, and is in row tract mod length, which doubling keeps.
type tract int

const maxTracts = 256

type tractSet [maxTracts / 64]uint64

func (s *tractSet) add(t tract)      { s[t/64] |= 1 << (t % 64) }
func (s *tractSet) remove(t tract)   { s[t/64] &^= 1 << (t % 64) }
func (s *tractSet) has(t tract) bool { return s[t/64]>>(t%64)&1 == 1 }

// all ranges over the set as it is at the call.
func (s *tractSet) all() iter.Seq[tract] {
	words := *s
	return func(yield func(tract) bool) {
		for i, word := range words {
			for ; word != 0; word &= word - 1 {
				if !yield(tract(64*i + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

func (s *tractSet) size() (n int) {
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}

func rowsOf(layout *model.Layout) []tlt.Row { return tractTable(layout).Rows }

func rowOf(layout *model.Layout, t tract) tlt.Row {
	rows := rowsOf(layout)
	return rows[int(t)%len(rows)]
}

// A disk is what survives a crash.
type disk struct {
	tlt.Disk
	w       *world
	tracts  tractSet
	shards  [maxColumns]tractSet
	damaged bool
	runs    model.RunID
	// server is nil while none runs.
	server *server
}

// A server is one run of a tractserver.
type server struct {
	*disk
	run    model.RunID
	failed bool
	// Writes are admitted by the fence, and all else is answered by the adopted layout.
	fence, adopted *model.Layout
	fetching       bool
	// flushedAt is when the last that was queued for the disk will be durable.
	flushedAt time.Duration

	full, filling map[wire.Filled]bool
}

func (d *disk) host() host { return host(d.ID) }

func (d *disk) stored() int64 {
	count := d.tracts.size()
	for _, shards := range d.shards {
		count += shards.size()
	}
	return int64(count)
}

// start runs a server, from a layout that is fresh.
func (d *disk) start() {
	if member, _ := d.w.layout.Member(d.ID); d.server != nil || member.Phase == model.Lost {
		return
	}
	d.runs++
	s := &server{disk: d, run: d.runs, fence: d.w.layout, full: map[wire.Filled]bool{}, filling: map[wire.Filled]bool{}}
	d.server = s
	s.adopt(d.w.layout)
	s.work()
}

func (s *server) alive() bool { return s.server == s }

// flush does something once it is durable, in order. A crash or a failure loses it.
func (s *server) flush(do func()) {
	s.flushedAt = max(s.flushedAt, s.w.now) + s.w.latency()/4
	s.w.after(s.flushedAt-s.w.now, func() {
		if s.alive() {
			do()
		}
	})
}

// work is all that a server does by the clock.
func (s *server) work() {
	if !s.alive() {
		return
	}
	s.w.after(400*time.Millisecond, s.work)
	s.beat()
	if !s.failed {
		s.drop()
		s.dropShards()
		s.fill()
	}
}

func (s *server) beat() {
	beat := &wire.Heartbeat{
		Disk: s.Disk, Run: s.run, Damaged: s.damaged, Filled: s.claims(), Usage: wire.Usage{Tracts: s.stored()},
	}
	if s.failed {
		beat.Failure = "a flush failed"
	}
	w := s.w
	w.send(s.host(), metaHost, func() {
		epoch, err := w.layout.Epoch, w.leader.Heartbeat(w.layout, beat)
		w.send(metaHost, s.host(), func() {
			if errors.Is(err, base.ErrRefused) {
				s.server = nil
			} else if epoch > s.adopted.Epoch {
				s.follow()
			}
		})
	})
}

func (s *server) follow() {
	if s.fetching || !s.alive() {
		return
	}
	s.fetching = true
	s.w.fetchLayout(s.host(), func(layout *model.Layout, err error) {
		if err != nil || layout.Epoch <= s.fence.Epoch {
			s.fetching = false
			return
		}
		s.fence = layout
		s.flush(func() {
			s.fetching = false
			s.adopt(layout)
			s.fill()
		})
	})
}

func (s *server) adopt(layout *model.Layout) {
	s.adopted = layout
	if member, _ := layout.Member(s.ID); member.Refilled == s.run && s.damaged {
		s.damaged = false
		s.w.seen["refill"]++
		s.w.checkTracts()
	}
}

// await goes on once an epoch is adopted. Otherwise the caller times out.
func (s *server) await(epoch tlt.Epoch, tries int, then func()) {
	switch {
	case !s.alive() || tries == 0:
	case s.adopted.Epoch >= epoch:
		then()
	default:
		s.follow()
		s.w.after(100*time.Millisecond, func() { s.await(epoch, tries-1, then) })
	}
}

const awaitTries = 10

func (d *disk) probe(reply func(struct{}, error)) {
	if s := d.server; s == nil || s.failed {
		reply(struct{}{}, errRefused)
	} else {
		s.flush(func() { reply(struct{}{}, nil) })
	}
}

// store commits a tract if admit allows, and reports the outcome.
func (s *server) store(t tract, admit func() bool, done func(error)) {
	s.storeIn(&s.tracts, t, admit, done)
}

func (s *server) storeIn(set *tractSet, t tract, admit func() bool, done func(error)) {
	if !admit() {
		done(base.ErrStaleRow)
		return
	}
	s.flush(func() {
		if s.failed {
			done(base.ErrDiskFailed)
			return
		}
		set.add(t)
		done(nil)
	})
}

func (d *disk) write(t tract, version tlt.Epoch, done func(error)) {
	s := d.server
	if s == nil {
		done(base.ErrUnavailable)
		return
	}
	admit := func() bool {
		row := rowOf(s.fence, t)
		slot, ok := row.Slot(s.ID)
		return ok && row.Version == version && slot.State != tlt.Away
	}
	s.await(version, awaitTries, func() {
		if !admit() {
			done(base.ErrStaleRow)
			return
		}
		if s.w.bug == noVersionCheckAtCommit {
			admit = func() bool { return true }
		}
		// The bytes take time to reach the disk, before their commit.
		s.w.after(s.w.latency(), func() { s.store(t, admit, done) })
	})
}

func (d *disk) read(t tract, reply func(bool, error)) {
	if d.server == nil {
		reply(false, errSilent)
	} else {
		reply(d.tracts.has(t), nil)
	}
}

func (d *disk) list(query wire.RowQuery, reply func(tractSet, error)) {
	s := d.server
	if s == nil || (d.damaged && d.w.bug != listWhileDamaged) {
		reply(tractSet{}, errRefused)
		return
	}
	if d.w.bug == listBeforeAdopting {
		query.Epoch = 0
	}
	s.await(query.Epoch, awaitTries, func() {
		table := s.adopted.Table(query.Table)
		if table == nil || len(table.Rows) != query.Length {
			reply(tractSet{}, base.ErrStaleRow)
			return
		}
		rows, index, sets := table.Rows, query.Rows[0], []tractSet{s.tracts}
		if table.Data > 0 {
			sets = s.shards[:]
		}
		if slot, ok := rows[index].Slot(s.ID); !query.AnyHolder && (!ok || slot.State != tlt.Current) {
			reply(tractSet{}, base.ErrStaleRow)
			return
		}
		var listed tractSet
		for _, set := range sets {
			for t := range set.all() {
				if int(t)%len(rows) == index {
					listed.add(t)
				}
			}
		}
		reply(listed, nil)
	})
}

func (s *server) drop() {
	for t := range s.tracts.all() {
		if layout := s.fence; s.releases(rowOf(layout, t)) {
			s.flush(func() {
				if !s.failed && s.tracts.has(t) {
					s.tracts.remove(t)
					s.w.checkDrop(s.ID, t, layout)
				}
			})
		}
	}
}

func (s *server) releases(row tlt.Row) bool {
	own, listed := row.Slot(s.ID)
	switch s.w.bug {
	case neverDrop:
		return false
	case dropOnceOutOfTheRow:
		return !listed
	case dropOncePending:
		replaces := func(slot tlt.Slot) bool { return slot.Pending && slot.Column == own.Column }
		return (&tlt.Table{Rows: []tlt.Row{row}}).Releases(0, s.ID, 0) || listed && !own.Pending && slices.ContainsFunc(row.Slots, replaces)
	default:
		return (&tlt.Table{Rows: []tlt.Row{row}}).Releases(0, s.ID, 0)
	}
}

func (d *disk) String() string { return fmt.Sprint("disk ", int(d.ID)) }
