package console

import (
	"maps"
	"net/netip"
	"sync"
	"time"
)

const (
	// A client may fail to log in freeAttempts times, and then once in each attemptInterval.
	freeAttempts    = 5
	attemptInterval = time.Minute
	maxClients      = 10_000
)

// attempts limits logins by the client's address. A limit by key would let anyone lock its owner out.
type attempts struct {
	mu sync.Mutex
	// forgiven has, for each client, the time by which all its failures have been.
	forgiven map[netip.Prefix]time.Time
	swept    time.Time
}

// take counts an attempt as failed before it is made, so that many at once gain
// nothing. It returns how long the client must wait instead, or a way to take that back.
func (a *attempts) take(address netip.Addr) (wait time.Duration, forgive func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	client := a.clientOf(address, now)
	debt := max(a.forgiven[client].Sub(now), 0) + attemptInterval
	wait = debt - freeAttempts*attemptInterval
	if wait > 0 {
		return wait, nil
	}
	a.forgiven[client] = now.Add(debt)
	return 0, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if at, known := a.forgiven[client]; known {
			a.forgiven[client] = at.Add(-attemptInterval)
		}
	}
}

// clientOf takes an IPv6 network for one client. Those that the table has no room for are one too.
func (a *attempts) clientOf(address netip.Addr, now time.Time) netip.Prefix {
	if a.forgiven == nil {
		a.forgiven = map[netip.Prefix]time.Time{}
	}
	if now.Sub(a.swept) > attemptInterval {
		maps.DeleteFunc(a.forgiven, func(_ netip.Prefix, at time.Time) bool { return at.Before(now) })
		a.swept = now
	}
	client, _ := address.Prefix(min(address.BitLen(), 64)) // That length always fits.
	if _, known := a.forgiven[client]; !known && len(a.forgiven) >= maxClients {
		return netip.Prefix{}
	}
	return client
}
