package world

import (
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"time"
)

// A shape is the servers that a cluster begins with. One with no metaservers is a single `flatstore serve`.
type shape struct {
	name                         string
	metaservers, gateways, sites int
	hosts, disksPerHost          int
}

func (s shape) isStandalone() bool { return s.metaservers == 0 }

func pickShape(d dice) shape {
	switch n := d.IntN(100); {
	case n < 10:
		return shape{name: "one disk", hosts: 1, disksPerHost: 1}
	case n < 35:
		return shape{name: "one machine, 2 to 5 disks", hosts: 1, disksPerHost: d.pick(2, 3, 3, 3, 4, 5)}
	case n < 52:
		return shape{name: "one machine, 6 to 8 disks", hosts: 1, disksPerHost: d.pick(6, 7, 8)}
	case n < 82:
		return shape{name: "3 or 4 hosts", metaservers: d.pick(1, 3, 3), gateways: d.pick(1, 2), hosts: d.pick(3, 4), disksPerHost: d.pick(1, 1, 2)}
	case n < 94:
		return shape{name: "6 or 7 hosts", metaservers: d.pick(1, 1, 3, 3, 5), gateways: d.pick(1, 2), hosts: d.pick(6, 7), disksPerHost: 1}
	}
	return shape{name: "three sites", metaservers: 3, gateways: 2, sites: 3, hosts: 3, disksPerHost: d.pick(5, 6)}
}

// A plan is what a seed fixes before anything runs. The durations are flags of the product, made
// short so that the jobs which take days by default come round several times in one run.
type plan struct {
	shape
	rounds int
	// faults has those that this seed has turned on. With few at once, each is likelier to meet the others.
	faults []fault

	replaceAfter, grace, orphanAge, scrubInterval time.Duration
	warmAfter                                     time.Duration
	cacheBytes                                    int64
	plaintext, holdFormat                         bool

	networkDelay, flushTime time.Duration
	// largeObjects adds a few of more than one tract, which are costly to simulate.
	largeObjects bool
}

func newPlan(d dice) plan {
	p := plan{
		shape: pickShape(d), rounds: d.pick(1, 1, 2),
		replaceAfter:  d.pick(8*time.Second, 20*time.Second, 10*time.Minute),
		grace:         d.pick(3*time.Second, 8*time.Second),
		orphanAge:     d.pick(24*time.Second, 40*time.Second),
		scrubInterval: d.pick(20*time.Second, 30*time.Second),
		warmAfter:     d.pick(3*time.Second, 12*time.Second, 720*time.Hour),
		cacheBytes:    d.pick[int64](0, 0, 0, 8<<20),
		plaintext:     d.chance(0.9), holdFormat: d.chance(0.2), largeObjects: d.chance(0.2),
		networkDelay: d.pick(200*time.Microsecond, 2*time.Millisecond, 10*time.Millisecond),
		flushTime:    d.pick(time.Millisecond, 10*time.Millisecond, 40*time.Millisecond),
	}
	share := d.pick(0.15, 0.3, 0.7)
	for len(p.faults) == 0 {
		for _, f := range allFaults() {
			if d.chance(share) && (f.fits == nil || f.fits(p)) {
				p.faults = append(p.faults, f)
			}
		}
	}
	return p
}

func (p plan) String() string {
	var faults []string
	for _, f := range p.faults {
		faults = append(faults, f.name)
	}
	return fmt.Sprintf("%+v, replace after %v, grace %v, orphan age %v, warm after %v, cache %d, hold format %t, network %v, flush %v, faults %q",
		p.shape, p.replaceAfter, p.grace, p.orphanAge, p.warmAfter, p.cacheBytes, p.holdFormat, p.networkDelay, p.flushTime, faults)
}

// dice are one actor's random choices. Each actor has its own, so that the seed fixes
// its choices however the goroutines are scheduled.
type dice struct{ *rand.Rand }

func newDice(seed uint64, actor string) dice {
	name := fnv.New64a()
	name.Write([]byte(actor))
	return dice{rand.New(rand.NewPCG(seed, name.Sum64()))}
}

// fork returns dice for another goroutine.
func (d dice) fork() dice { return dice{rand.New(rand.NewPCG(d.Uint64(), d.Uint64()))} }

func (d dice) chance(probability float64) bool { return d.Float64() < probability }

func (d dice) pick[T any](choices ...T) T { return choices[d.IntN(len(choices))] }

// some returns one of the choices half of the time, and otherwise any number up to all.
func (d dice) some[T any](choices []T) (picked []T) {
	count := d.pick(1, 1+d.IntN(len(choices)))
	for _, i := range d.Perm(len(choices))[:count] {
		picked = append(picked, choices[i])
	}
	return picked
}

func (d dice) between(least, most time.Duration) time.Duration {
	return least + time.Duration(d.Int64N(int64(most-least)))
}
