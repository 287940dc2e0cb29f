package rpc

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"
)

// A peer is the client's knowledge of one address. Its shared connection decides
// whether it is alive: when that falls silent or cannot be dialled, the peer is
// down, and every other connection to it is closed.
type peer struct {
	client  *Client
	address string

	mu     sync.Mutex
	shared *outbound
	// down is why calls fail at once, if they do.
	down error
	// changed is closed, and replaced, when either of those is set.
	changed chan struct{}
	dialing bool
	// wantedAt is when a caller last found no shared connection.
	wantedAt time.Time
	// upContext is a context that lasts from when the peer is found alive until it is marked down.
	upContext context.Context
	cancelUp  context.CancelCauseFunc

	spares []*outbound
	turns  map[turnKey]chan struct{}
}

func newPeer(client *Client, address string) *peer {
	return &peer{client: client, address: address, changed: make(chan struct{}), turns: map[turnKey]chan struct{}{}}
}

// connect returns the shared connection. If patient, it waits for a peer that is down.
func (p *peer) connect(ctx context.Context, patient bool) (*outbound, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for waited := false; ; waited = true {
		switch {
		case p.ensure():
			return p.shared, nil
		case p.client.life.Err() != nil:
			return nil, errClosed
		case p.down != nil && (!patient || ctx.Err() != nil):
			return nil, p.down
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case waited && p.down == nil && p.shared != nil:
			// It was closed as soon as it was dialled.
			return nil, context.Cause(p.shared.life)
		}
		changed := p.changed
		p.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		case <-p.client.life.Done():
		}
		p.mu.Lock()
	}
}

// check has the peer pinged or dialled, and does not wait.
func (p *peer) check() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ensure() {
		p.shared.watch.hold()
		p.shared.watch.release()
	}
}

// ensure reports whether the shared connection is open, and starts a dial if not. The caller must hold mu.
func (p *peer) ensure() bool {
	if p.shared != nil && p.shared.life.Err() == nil {
		return true
	}
	p.wantedAt = time.Now()
	if !p.dialing {
		p.dialing = p.client.spawn(p.redial)
	}
	return false
}

// redial dials until the peer answers or is no longer wanted. Attempts overlap:
// one that began while the peer was cut off may hang for long after its return.
func (p *peer) redial() {
	ctx, cancel := context.WithCancel(p.client.life)
	var attempts sync.WaitGroup
	defer attempts.Wait()
	defer cancel()
	ticker := time.NewTicker(p.client.timing.tick * 3 / 2)
	defer ticker.Stop()
	attempt := func(ticks int) {
		l, err := p.client.dial(ctx, p.address, forSmallCalls, ticks)
		p.settle(ctx, cancel, l, err)
	}
	for attempt(dialTicks); ; attempts.Go(func() { attempt(slowDialTicks) }) {
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
		if p.giveUp(ctx, cancel) {
			return
		}
	}
}

// settle takes the outcome of a dial, unless its round of redialling is over.
func (p *peer) settle(round context.Context, endRound func(), l *link, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case round.Err() != nil:
		if l != nil {
			l.close()
		}
	case err != nil:
		p.markDown(err)
	default:
		if p.down != nil {
			p.client.log.Debug("a peer is back", zap.String("address", p.address))
		}
		if p.upContext == nil || p.upContext.Err() != nil {
			p.upContext, p.cancelUp = context.WithCancelCause(p.client.life)
		}
		p.shared, p.down, p.dialing = p.adopt(p.upContext, l), nil, false
		p.announce()
		endRound()
	}
}

// giveUp reports whether a round of redialling is over, and ends one that nobody waits on.
func (p *peer) giveUp(round context.Context, endRound func()) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if round.Err() == nil && time.Since(p.wantedAt) > p.client.timing.idle {
		p.down, p.dialing = nil, false
		endRound()
	}
	return round.Err() != nil
}

// markDown makes calls to the peer fail at once. The caller must hold mu.
func (p *peer) markDown(cause error) {
	if p.down == nil {
		p.client.log.Debug("a peer is down", zap.String("address", p.address), zap.Error(cause))
	}
	p.down = cause
	if p.upContext != nil {
		// Calls under way get errSilent and not cause: a refused dial would wrongly tell
		// them that they were never sent.
		p.cancelUp(errSilent)
	}
	p.announce()
}

func (p *peer) announce() {
	close(p.changed)
	p.changed = make(chan struct{})
}

// adopt starts to read a link. The connection is closed at the latest when the peer is marked down.
func (p *peer) adopt(upContext context.Context, l *link) *outbound {
	o := &outbound{connection: newConnection(upContext, l), buffers: &p.client.buffers, waiting: map[uint64]*answer{}}
	o.watch.start(o.connection, p.client.timing, true)
	started := p.client.spawn(func() {
		cause := o.run(o.handle)
		p.lost(o, cause)
		o.failCalls(cause)
	})
	if !started {
		o.watch.stop()
		o.failCalls(errClosed)
	}
	return o
}

// lost updates the peer's state after one of its connections has ended.
func (p *peer) lost(o *outbound, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.removeSpare(o)
	if worthLogging(cause) {
		p.client.log.Warn("closed a connection", zap.String("address", p.address), zap.Error(cause))
	}
	if o != p.shared {
		return
	}
	switch {
	case errors.Is(cause, errSilent):
		p.markDown(cause)
		p.ensure()
	case errors.Is(cause, errStale):
		p.ensure()
	}
}
