package remote

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// votersInterval is how often a leader that answers is asked who else votes.
	votersInterval = time.Second
	// maxLearned bounds the addresses that are kept beyond those given.
	maxLearned = 32
)

// A directory has the addresses at which a metaserver may be found.
type directory struct {
	given   []string
	started time.Time
	// nextAsk is a time since started.
	nextAsk atomic.Int64

	mu      sync.Mutex
	learned []string
}

// due reports whether the next request should ask for the voters.
func (d *directory) due() bool { return int64(time.Since(d.started)) >= d.nextAsk.Load() }

// learn takes in a report of the voters. Only the leader's replaces what is
// known, since a follower's may be old.
func (d *directory) learn(addresses []string, fromLeader bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if fromLeader {
		d.learned = nil
		d.nextAsk.Store(int64(time.Since(d.started) + votersInterval))
	}
	d.learned = distinct(addresses[:min(len(addresses), maxLearned)], d.learned)
	d.learned = d.learned[:min(len(d.learned), maxLearned)]
}

// addresses returns all that are known, the most recently reported first.
func (d *directory) addresses() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return distinct(d.learned, d.given)
}

func distinct(lists ...[]string) (addresses []string) {
	for _, address := range slices.Concat(lists...) {
		if address != "" && !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	return addresses
}
