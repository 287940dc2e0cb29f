// Package network is TCP in memory, with delays and partitions, for use in a testing/synctest bubble.
//
// A partition loses nothing: as with TCP, bytes wait until it heals, or until one end gives up.
package network

import (
	"math/rand/v2"
	"sync"
	"time"
)

// Anyone stands for every machine, at either end of a cut.
const Anyone = "*"

// A route is one direction between two machines.
type route struct{ from, to string }

// A Network joins machines, which it knows by name.
type Network struct {
	// mu guards the network, and all its hosts, listeners and connections.
	mu        sync.Mutex
	random    *rand.Rand
	maxDelay  time.Duration
	listeners map[string]*listener
	cuts      map[route]int
	healed    signal
}

// New returns a network on which bytes take up to maxDelay to arrive.
func New(random *rand.Rand, maxDelay time.Duration) *Network {
	return &Network{random: random, maxDelay: maxDelay, listeners: map[string]*listener{}, cuts: map[route]int{}}
}

// Cut holds back all that one machine sends to another, until heal is called.
func (n *Network) Cut(from, to string) (heal func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts[route{from, to}]++
	return sync.OnceFunc(func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.cuts[route{from, to}]--
		if n.cuts[route{from, to}] == 0 {
			delete(n.cuts, route{from, to})
		}
		n.healed.raise()
	})
}

// Unplug cuts a machine off in both directions.
func (n *Network) Unplug(machine string) (heal func()) {
	healOut, healIn := n.Cut(machine, Anyone), n.Cut(Anyone, machine)
	return func() {
		healOut()
		healIn()
	}
}

func (n *Network) isCut(r route) bool {
	return len(n.cuts) > 0 && r.from != r.to && n.cuts[r]+n.cuts[route{r.from, Anyone}]+n.cuts[route{Anyone, r.to}] > 0
}

func (n *Network) delay() time.Duration {
	return n.maxDelay/4 + time.Duration(n.random.Int64N(int64(n.maxDelay*3/4)+1))
}

// wait releases the lock until something changes, a cut heals, done is closed, or the time until has come. Zero is never.
func (n *Network) wait(changed *signal, done <-chan struct{}, until time.Time) {
	var timeout <-chan time.Time
	if !until.IsZero() {
		timer := time.NewTimer(time.Until(until))
		defer timer.Stop()
		timeout = timer.C
	}
	own, healed := changed.next(), n.healed.next()
	n.mu.Unlock()
	defer n.mu.Lock()
	select {
	case <-own:
	case <-healed:
	case <-done:
	case <-timeout:
	}
}

// A signal wakes all who wait for it. Its caller holds the network's lock.
type signal struct{ raised chan struct{} }

func (s *signal) next() <-chan struct{} {
	if s.raised == nil {
		s.raised = make(chan struct{})
	}
	return s.raised
}

func (s *signal) raise() {
	if s.raised != nil {
		close(s.raised)
		s.raised = nil
	}
}

// An address is a machine's name and a port.
type address string

func (address) Network() string  { return "tcp" }
func (a address) String() string { return string(a) }
