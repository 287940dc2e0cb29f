package rpc

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	defaultConnections = 16 << 10
	// firstCallGrace is how long a new connection has for its first call, before it counts as unused.
	firstCallGrace = 250 * time.Millisecond
	roomPause      = 10 * time.Millisecond
)

// A memberConnections holds the connections that carry the calls of members, the oldest first.
type memberConnections struct {
	limit int

	mu      sync.Mutex
	members []member
}

type member struct {
	*inbound
	joined time.Time
}

func (r *memberConnections) enter(in *inbound) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.members = append(r.members, member{in, time.Now()})
}

func (r *memberConnections) leave(in *inbound) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.members = slices.DeleteFunc(r.members, func(m member) bool { return m.inbound == in })
}

// makeRoom waits until there are fewer connections than the limit, and closes unused ones to get
// there. Their clients dial again when they need to.
func (r *memberConnections) makeRoom(ctx context.Context) {
	for !r.hasRoom() && ctx.Err() == nil {
		time.Sleep(roomPause)
	}
}

func (r *memberConnections) hasRoom() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	// A client has many connections for transfers, and one that all its small calls share.
	for _, use := range [...]purpose{forTransfers, forSmallCalls} {
		for i := 0; i < len(r.members) && len(r.members) >= r.limit; i++ {
			if m := r.members[i]; m.purpose == use && m.watch.holds.Load() == 0 && time.Since(m.joined) > firstCallGrace {
				m.end(errIdle)
				r.members = slices.Delete(r.members, i, i+1)
				i--
			}
		}
	}
	return len(r.members) < r.limit
}
