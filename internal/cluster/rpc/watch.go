package rpc

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Timeouts are counted in ticks of a timer, and never read off a clock. After this process has been paused,
// a clock would say that every peer has been silent for the whole pause, but a timer fires only once.
const (
	// silentTicks without a byte make a client give up on a server.
	silentTicks = 9
	// staleTicks is the same for a connection that has been idle. It may have died
	// unnoticed, so the client leaves the rest of the time to a new connection.
	staleTicks = 3
	// abandonedTicks make a server give up on a client, and take back its grants.
	abandonedTicks = 12
	// dialTicks are allowed for a dial that decides whether a peer is alive, and
	// slowDialTicks for any other.
	dialTicks     = 8
	slowDialTicks = 20
)

type timing struct {
	tick time.Duration
	// rest is how long a connection may be unused and still be trusted.
	rest time.Duration
	// idle is how long a client keeps an unused connection, or redials an unwanted peer.
	idle time.Duration
	// handshake is how long a server waits for a proof of the secret.
	handshake time.Duration
}

func defaultTiming() timing {
	return timing{tick: 200 * time.Millisecond, rest: time.Second, idle: time.Minute, handshake: 5 * time.Second}
}

// A watch ends a connection whose other end has gone quiet. It ticks while
// something depends on that end, and otherwise sleeps.
//
// On each tick a client pings. A server pongs only if it has heard something,
// so a cut in either direction leaves the client in silence.
type watch struct {
	connection *connection
	timing     timing
	client     bool
	// holds counts what depends on the other end.
	holds atomic.Int32

	mu                     sync.Mutex
	timer                  *time.Timer
	awake, rested, stopped bool
	quietTicks             int
	sleptAt                time.Time
}

func (w *watch) start(c *connection, t timing, client bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !client {
		// The client closes first, so that it does not send into a closing connection.
		t.idle *= 2
	}
	w.connection, w.timing, w.client, w.sleptAt = c, t, client, time.Now()
	w.timer = time.AfterFunc(t.idle, w.fire)
}

func (w *watch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stopped = true
	w.timer.Stop()
}

// hold keeps the watch ticking until release. A client's watch then goes on until the
// server has answered, so that a dead peer is detected even if every caller gives up early.
func (w *watch) hold() {
	w.holds.Add(1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.awake || w.stopped {
		return
	}
	w.awake, w.quietTicks = true, 0
	if w.client {
		w.rested = time.Since(w.sleptAt) >= w.timing.rest
		w.connection.socket.heard.Store(false)
	}
	w.timer.Reset(w.timing.tick)
}

func (w *watch) release() { w.holds.Add(-1) }

func (w *watch) fire() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped {
		return
	}
	heard := w.connection.socket.heard.Swap(false)
	w.quietTicks++
	if heard {
		w.quietTicks, w.rested = 0, false
	}
	switch {
	case !w.awake && !heard:
		w.connection.end(errIdle)
	case !w.awake:
		w.timer.Reset(w.timing.idle)
	case w.holds.Load() == 0 && (heard || !w.client):
		w.awake, w.sleptAt = false, time.Now()
		w.timer.Reset(w.timing.idle)
	case w.rested && w.quietTicks >= staleTicks:
		w.connection.end(errStale)
	case w.client && w.quietTicks >= silentTicks, w.quietTicks >= abandonedTicks:
		w.connection.end(errSilent)
	default:
		if w.client {
			w.connection.signal(kindPing, 0)
		} else if heard {
			w.connection.signal(kindPong, 0)
		}
		w.timer.Reset(w.timing.tick)
	}
}

// withTicks returns a context that ends with errSilent after so many ticks.
func withTicks(parent context.Context, tick time.Duration, ticks int) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	go func() {
		ticker := time.NewTicker(tick)
		defer ticker.Stop()
		for range ticks {
			select {
			case <-ticker.C:
			case <-ctx.Done():
				return
			}
		}
		cancel(errSilent)
	}()
	return ctx, func() { cancel(nil) }
}
