package transport

import (
	"cmp"
	"container/list"
	"slices"
	"time"

	"go.uber.org/zap"
)

const (
	// reclaimInterval is how often a budget that has waiters looks for holders that have fallen behind.
	reclaimInterval = 50 * time.Millisecond
	warningInterval = time.Minute
)

// A laggard is a holder that may be cut off.
type laggard struct {
	client *Conn
	held   int64
	idle   bool
	behind time.Duration
}

// compare puts idle connections above all others, since closing one fails no request.
func (l laggard) compare(other laggard) int {
	switch {
	case l.idle == other.idle:
		return cmp.Compare(l.behind, other.behind)
	case l.idle:
		return 1
	}
	return -1
}

// reclaim cuts off enough holders for all the waiters. Their claims come back as their handlers fail.
func (b *Budget) reclaim() {
	b.mu.Lock()
	var victims []laggard
	if b.watch != nil {
		b.watch.Reset(reclaimInterval)
		victims = b.chooseVictims()
	}
	// Idle connections come before the others.
	warn := len(victims) > 0 && !victims[len(victims)-1].idle && time.Since(b.warned) > warningInterval
	if warn {
		b.warned = time.Now()
	}
	b.mu.Unlock()
	if warn {
		b.log.Warn("cutting off clients that have stalled, to make room for others",
			zap.String("short_of", b.name), zap.Stringer("such_as", victims[len(victims)-1].client.RemoteAddr()))
	}
	for _, victim := range victims {
		victim.client.cutOff()
	}
}

// chooseVictims picks the holders to cut off. The caller must hold mu.
func (b *Budget) chooseVictims() (victims []laggard) {
	short := b.spent - b.limit
	for _, queue := range [...]*list.List{&b.growing, &b.arriving} {
		for place := queue.Front(); place != nil; place = place.Next() {
			w := place.Value.(*waiter)
			short += w.amount - w.claim.held
		}
	}
	var laggards []laggard
	now := time.Now()
	for _, holder := range b.holders {
		if holder.client == nil {
			continue
		}
		if holder.client.cut.Load() {
			short -= holder.held
		} else if found, ok := holder.client.lagging(now); ok {
			found.held = holder.held
			laggards = append(laggards, found)
		}
	}
	// Mostly one is enough, and that takes no sorting.
	if short > 0 && len(laggards) > 0 {
		if worst := slices.MaxFunc(laggards, laggard.compare); worst.held >= short {
			return []laggard{worst}
		}
		slices.SortFunc(laggards, func(a, b laggard) int { return b.compare(a) })
	}
	for i := 0; short > 0 && i < len(laggards); i++ {
		victims, short = laggards[:i+1], short-laggards[i].held
	}
	return victims
}

// lagging reports whether the client has used up its grace. An idle
// connection gets less: enough for a request that is on its way.
func (c *Conn) lagging(now time.Time) (laggard, bool) {
	found, grace := laggard{client: c, idle: c.phase.Load() == idle, behind: c.lag.at(now)}, c.limits.Grace
	if found.idle {
		grace /= 4
	}
	return found, found.behind > grace
}

// cutOff closes the socket under whoever waits on it.
func (c *Conn) cutOff() {
	c.cut.Store(true)
	// Without this, the kernel would keep the unsent part of a response. An idle connection
	// is spared: its response is complete, and the client may still be reading it.
	if socket, ok := c.Conn.(interface{ SetLinger(int) error }); ok && c.phase.Load() != idle {
		_ = socket.SetLinger(0) // At worst the kernel gives up later.
	}
	c.Conn.Close()
}
