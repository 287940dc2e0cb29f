package planner_test

import (
	"container/heap"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/metaserver/internal/planner"
	"github.com/flatstore/flatstore/tlt"
)

const (
	tick            = 200 * time.Millisecond
	callTimeout     = 1500 * time.Millisecond
	simReplaceAfter = 3 * time.Second
	simRowsPerDisk  = 2
)

// A host is an end of the network: the metaservers, a client, or a disk by its id.
type host int

const (
	maxDisks         = 10
	metaHost    host = 0
	firstClient host = maxDisks + 1
	clientCount      = 2
	hostCount        = int(firstClient) + clientCount
)

type event struct {
	at    time.Duration
	order int
	do    func()
}

type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)   { *e = append(*e, x.(event)) }
func (e *events) Pop() any     { *e = (*e)[:len(*e)-1]; return nil }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].order < e[j].order
}

type logEntry struct {
	at       time.Duration
	describe func() string
}

// A world is one simulated cluster.
type world struct {
	random *rand.Rand
	bug    bug
	now    time.Duration
	queue  events
	queued int

	// Of all messages, a part is dropped and a part is slow. cutUntil is by sender and receiver.
	dropRate, slowRate float64
	cutUntil           [hostCount][hostCount]time.Duration
	// Messages to a late host take a second longer.
	late [hostCount]bool
	calm bool

	// history has every committed layout, and layout is the last.
	history []*model.Layout
	layout  *model.Layout
	leader  *leader
	disks   []*disk

	oracle
	log  []logEntry
	seen map[string]int
}

func (w *world) note(format string, args ...any) {
	w.log = append(w.log, logEntry{w.now, func() string { return fmt.Sprintf(format, args...) }})
}

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

// upTo returns a whole number of milliseconds, so that stories are easy to read.
func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(1+w.random.Int64N(limit.Milliseconds())) * time.Millisecond
}

func (w *world) after(delay time.Duration, do func()) {
	w.queued++
	w.queue = append(w.queue, event{w.now + delay, w.queued, do})
	heap.Fix(&w.queue, len(w.queue)-1)
}

func (w *world) runFor(span time.Duration) {
	end := w.now + span
	for w.violation == nil && len(w.queue) > 0 && w.queue[0].at <= end {
		next := w.queue[0]
		heap.Pop(&w.queue)
		w.now = next.at
		next.do()
	}
	w.now = end
}

// latency is that of a message, a flush or a commit.
func (w *world) latency() time.Duration {
	if !w.calm && w.chance(w.slowRate) {
		return w.upTo(callTimeout)
	}
	return w.upTo(20 * time.Millisecond)
}

func (w *world) send(from, to host, deliver func()) {
	if w.calm || (w.now >= w.cutUntil[from][to] && !w.chance(w.dropRate)) {
		delay := w.latency()
		if !w.calm && w.late[to] {
			delay += time.Second
		}
		w.after(delay, deliver)
	}
}

var (
	errSilent  = errors.New("no answer")
	errRefused = errors.New("refused")
)

// call sends a request, and gives done its answer or errSilent, once. A request
// that has timed out may still take effect.
func call[T any](w *world, from, to host, serve func(reply func(T, error)), done func(T, error)) {
	finished := false
	finish := func(value T, err error) {
		if !finished {
			finished = true
			done(value, err)
		}
	}
	w.after(callTimeout, func() { finish(*new(T), errSilent) })
	w.send(from, to, func() {
		serve(func(value T, err error) { w.send(to, from, func() { finish(value, err) }) })
	})
}

// fetchLayout gets a layout that was current at some moment of the call.
func (w *world) fetchLayout(from host, done func(*model.Layout, error)) {
	call(w, from, metaHost, func(reply func(*model.Layout, error)) { reply(w.layout, nil) }, done)
}

func (w *world) disk(id tlt.DiskID) *disk { return w.disks[id-1] }

// A leader is a metaserver that believes that it leads.
type leader struct {
	*planner.Planner
	committing bool
	// deposedUntil is how long it goes on deciding after the disks have turned to another.
	deposedUntil time.Duration
}

func (w *world) elect() {
	if w.leader != nil {
		w.leader.deposedUntil = w.now + w.upTo(4*time.Second)
	}
	l := &leader{Planner: planner.New(planner.Config{ReplaceAfter: simReplaceAfter})}
	l.DoubleBelow(simRowsPerDisk)
	w.leader = l
	w.after(w.upTo(tick), func() { w.lead(l) })
}

func (w *world) lead(l *leader) {
	if l != w.leader && (w.calm || w.now > l.deposedUntil) {
		return
	}
	w.after(tick, func() { w.lead(l) })
	l.Tick(w.layout, tick)
	for _, probe := range l.Probes(w.layout) {
		call(w, metaHost, host(probe.Disk), w.disk(probe.Disk).probe, func(_ struct{}, err error) {
			l.Probed(probe.Disk, err)
			w.decide(l)
		})
	}
	w.decide(l)
}

func (w *world) decide(l *leader) {
	if l.committing {
		return
	}
	if next := w.next(l, w.layout); next != nil {
		w.propose(l, next)
	}
}

func (w *world) next(l *leader, layout *model.Layout) *model.Layout {
	next, err := l.Next(layout)
	if err != nil {
		w.violate(layoutsAreValid, "Next: %v", err)
	}
	return next
}

// propose commits a layout after a while, unless it is lost or another comes first.
func (w *world) propose(l *leader, next *model.Layout) {
	base := w.layout
	l.committing = true
	w.after(w.latency(), func() {
		l.committing = false
		switch {
		case w.layout != base:
			w.seen["conflict"]++
		case w.calm || !w.chance(0.05):
			w.commit(next)
		}
	})
}

func (w *world) commit(next *model.Layout) {
	last := w.layout
	w.layout, w.history = next, append(w.history, next)
	w.log = append(w.log, logEntry{w.now, func() string {
		text := fmt.Sprint("epoch ", next.Epoch, ": ", draw(next.Table(tlt.Hot).Rows...))
		if cell := next.Table(cellID); cell != nil {
			text += fmt.Sprint("; the cell of ", cell.Code(), ": ", draw(cell.Rows...))
		}
		if table := next.Table(blobTableID); table != nil {
			text += fmt.Sprint("; the table for blobs: ", draw(table.Rows...))
		}
		return text
	}})
	w.checkCommit(last, next)
}

// command commits an order together with its first consequences.
func (w *world) command(command wire.Command) {
	ordered, err := w.leader.Execute(w.layout, command)
	w.note("command %+v: %v", command, err)
	if ordered == nil {
		return
	}
	if next := w.next(w.leader, ordered); next != nil {
		ordered = next
	}
	w.propose(w.leader, ordered)
}
