package transport

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"
)

// ErrNoRoom means that a claim timed out, because the whole budget was held by clients that are not stalled.
var ErrNoRoom = errors.New("the budget is spent")

// Forever is a wait that only its context ends.
const Forever time.Duration = 1<<63 - 1

// A Budget bounds something that is held for clients, such as memory or a number of places.
//
// While there is room, a client may be as slow as it likes. When a claim has to wait, the
// holders that have fallen furthest behind are cut off until there is room for it. So
// clients that stall cannot starve those that do not, and those never cut each other off.
type Budget struct {
	name  string
	limit int64
	log   *zap.Logger

	mu      sync.Mutex
	spent   int64
	holders []*Claim
	// The waiters that hold something already go first, since they will give that back too.
	growing, arriving list.List
	// overdrawn is the one holder that may grow past the limit. Without that, holders
	// that each need more would wait for each other.
	overdrawn *Claim
	// watch is not nil while there are waiters.
	watch  *time.Timer
	warned time.Time
}

// NewBudget returns a budget. The log calls it by its name.
func NewBudget(name string, limit int64, log *zap.Logger) *Budget {
	return &Budget{name: name, limit: limit, log: log}
}

// Spent returns the sum of the claims.
func (b *Budget) Spent() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.spent
}

// A Claim is one client's part of a budget. It is for one goroutine, and must not be copied once it is used.
type Claim struct {
	budget *Budget
	client *Conn
	held   int64
	// index is its place among the holders.
	index int
}

// Claim returns an empty claim. One with a nil client is never cut off.
func (b *Budget) Claim(client *Conn) Claim { return Claim{budget: b, client: client} }

type waiter struct {
	claim   *Claim
	amount  int64
	granted chan struct{}
}

// Hold makes the claim so large, or as large as the budget if that is less. It waits only to
// grow. After an error, which is ErrNoRoom or that of ctx, the claim is as it was.
func (c *Claim) Hold(ctx context.Context, amount int64, wait time.Duration) error {
	b := c.budget
	amount = min(amount, b.limit)
	if amount <= c.held {
		c.Trim(amount)
		return nil
	}
	b.mu.Lock()
	queue := &b.arriving
	if c.held > 0 {
		queue = &b.growing
	}
	if c == b.overdrawn || b.growing.Len()+queue.Len() == 0 && b.admits(c, amount) {
		b.set(c, amount)
		b.mu.Unlock()
		return nil
	}
	w := &waiter{claim: c, amount: amount, granted: make(chan struct{})}
	place, first := queue.PushBack(w), b.watch == nil
	if first {
		b.watch = time.AfterFunc(reclaimInterval, b.reclaim)
	}
	b.mu.Unlock()
	if first {
		b.reclaim()
	}
	err := w.await(ctx, wait)
	b.mu.Lock()
	defer b.mu.Unlock()
	if c.held == amount {
		return nil
	}
	queue.Remove(place)
	b.grant()
	return err
}

func (w *waiter) await(ctx context.Context, wait time.Duration) error {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-w.granted:
		return nil
	case <-timer.C:
		return ErrNoRoom
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Held returns the size of the claim.
func (c *Claim) Held() int64 { return c.held }

// Trim shrinks the claim, if it is larger than amount.
func (c *Claim) Trim(amount int64) {
	if c.held <= amount {
		return
	}
	b := c.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	b.set(c, amount)
	b.grant()
}

// Release empties the claim.
func (c *Claim) Release() { c.Trim(0) }

// The methods below must be called with mu held.

func (b *Budget) admits(c *Claim, amount int64) bool {
	return b.spent+amount-c.held <= b.limit || c.held > 0 && b.overdrawn == nil
}

func (b *Budget) set(c *Claim, amount int64) {
	switch {
	case c.held == 0:
		c.index, b.holders = len(b.holders), append(b.holders, c)
	case amount == 0:
		last := len(b.holders) - 1
		b.holders[c.index], b.holders[last].index = b.holders[last], c.index
		b.holders[last], b.holders = nil, b.holders[:last]
	}
	grew := amount > c.held
	b.spent, c.held = b.spent+amount-c.held, amount
	if grew && b.spent > b.limit {
		b.overdrawn = c
	} else if b.spent <= b.limit {
		b.overdrawn = nil
	}
}

// grant serves the waiters in turn, as far as there is room.
func (b *Budget) grant() {
	for _, queue := range [...]*list.List{&b.growing, &b.arriving} {
		for queue.Len() > 0 {
			w := queue.Front().Value.(*waiter)
			if !b.admits(w.claim, w.amount) {
				return
			}
			queue.Remove(queue.Front())
			b.set(w.claim, w.amount)
			close(w.granted)
		}
	}
	if b.watch != nil {
		b.watch.Stop()
		b.watch = nil
	}
}
