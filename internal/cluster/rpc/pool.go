package rpc

import (
	"context"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
)

const (
	// A client has at most so many calls of one class under way to one target.
	maxSmallCalls = 256
	transferTurns = 16
	// maxSpares bounds the unused connections for transfers that are kept to one peer.
	maxSpares = 64
)

// A lane is the calls of one class to one target.
type lane struct {
	class  Class
	target uint64
}

type turnKey struct {
	lane
	large bool
}

func (p *peer) turnsFor(h header) chan struct{} {
	key := turnKey{lane{h.class, h.target}, h.large()}
	p.mu.Lock()
	defer p.mu.Unlock()
	turns := p.turns[key]
	if turns == nil {
		size := maxSmallCalls
		if key.large {
			size = transferTurns
		}
		turns = make(chan struct{}, size)
		p.turns[key] = turns
	}
	return turns
}

// call waits its turn and makes a call. A connection can die unnoticed while it
// is unused, so a call that one fails gets a second chance.
func (p *peer) call(ctx context.Context, h header, call *Call) (body []byte, n int, err error) {
	turns := p.turnsFor(h)
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-ctx.Done():
		return nil, 0, ctx.Err()
	}
	for again := false; ; again = true {
		shared, err := p.connect(ctx, false)
		if err != nil {
			return nil, 0, err
		}
		if shared.protocol < call.Since {
			return nil, 0, base.ErrOlderRelease
		}
		if h.large() {
			body, n, err = p.transfer(ctx, shared, h, call, again)
		} else {
			body, n, err = shared.callSmall(ctx, h, call)
		}
		if err == nil || again || call.Once || ctx.Err() != nil || !worthRedialling(err) {
			return body, n, err
		}
	}
}

// transfer makes a call on a connection of its own, which is a new one if fresh.
func (p *peer) transfer(ctx context.Context, shared *outbound, h header, call *Call, fresh bool) ([]byte, int, error) {
	shared.watch.hold()
	defer shared.watch.release()
	o, upContext := p.takeSpare(fresh)
	if o == nil {
		l, err := p.dialWithin(ctx, upContext, forTransfers)
		if err != nil {
			return nil, 0, err
		}
		o = p.adopt(upContext, l)
	}
	defer p.keepSpare(o)
	return o.transfer(ctx, h, call)
}

// dialWithin dials another connection, and gives up if the peer is found to be down.
func (p *peer) dialWithin(ctx, upContext context.Context, use purpose) (*link, error) {
	// The dial is not shown the caller's deadline. It could meet it just before
	// ctx does, and that would pass for a failure of the peer.
	dialing, cancel := context.WithCancel(upContext)
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	return p.client.dial(dialing, p.address, use, slowDialTicks)
}

// takeSpare returns the connection that was used last, so that those not needed go idle.
func (p *peer) takeSpare(fresh bool) (*outbound, context.Context) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if fresh || len(p.spares) == 0 {
		return nil, p.upContext
	}
	o := p.spares[len(p.spares)-1]
	p.removeSpare(o)
	return o, p.upContext
}

func (p *peer) keepSpare(o *outbound) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.spares) == maxSpares || p.client.spareRoom.Load() <= 0 {
		o.end(errIdle)
	}
	if o.life.Err() == nil {
		p.spares = append(p.spares, o)
		p.client.spareRoom.Add(-1)
	}
}

// removeSpare forgets an unused connection. The caller must hold mu.
func (p *peer) removeSpare(o *outbound) {
	if i := slices.Index(p.spares, o); i >= 0 {
		p.spares = slices.Delete(p.spares, i, i+1)
		p.client.spareRoom.Add(1)
	}
}

// LimitSpares bounds the unused connections that are kept to all peers together. It must come before any call.
func (c *Client) LimitSpares(connections int) { c.spareRoom.Store(int64(connections)) }
