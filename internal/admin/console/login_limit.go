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

// loginLimiter limits failed logins by the client's address. A limit by access key would let anyone lock its owner out.
type loginLimiter struct {
	mu sync.Mutex
	// clearAt has, for each client, the time at which its past failures stop counting.
	clearAt map[netip.Prefix]time.Time
	swept   time.Time
}

// take counts an attempt as failed before it is made, so that parallel attempts cannot beat the limit. It
// returns how long the client must wait or, if the client may try now, a function to call unless the key turns
// out wrong.
func (a *loginLimiter) take(address netip.Addr) (wait time.Duration, refund func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	client := a.clientOf(address, now)
	debt := max(a.clearAt[client].Sub(now), 0) + attemptInterval
	wait = debt - freeAttempts*attemptInterval
	if wait > 0 {
		return wait, nil
	}
	a.clearAt[client] = now.Add(debt)
	return 0, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if at, known := a.clearAt[client]; known {
			a.clearAt[client] = at.Add(-attemptInterval)
		}
	}
}

// clientOf treats an IPv6 /64 as one client. Once the table is full, all new clients share one entry.
func (a *loginLimiter) clientOf(address netip.Addr, now time.Time) netip.Prefix {
	if a.clearAt == nil {
		a.clearAt = map[netip.Prefix]time.Time{}
	}
	if now.Sub(a.swept) > attemptInterval {
		maps.DeleteFunc(a.clearAt, func(_ netip.Prefix, at time.Time) bool { return at.Before(now) })
		a.swept = now
	}
	client, _ := address.Prefix(min(address.BitLen(), 64)) // That length always fits.
	if _, known := a.clearAt[client]; !known && len(a.clearAt) >= maxClients {
		return netip.Prefix{}
	}
	return client
}
