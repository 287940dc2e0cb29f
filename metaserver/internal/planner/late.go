package planner

import (
	"slices"
	"time"

	"github.com/flatstore/flatstore/tlt"
)

// A disk can answer just often enough never to be down, and yet hold up every write
// of its rows. No time limit tells it from a hard disk that is merely busy, so a disk
// that has been late is compared with others, by probing them all at the same moment.
// It gets a strike whenever it is both slow and much slower than they are, and loses
// one whenever it is not. At maxStrikes it is set aside, and at none it is taken back.
const (
	accusedStrikes, maxStrikes = 3, 10
	// peerFactor is how many times slower than its peers a disk must be.
	peerFactor = 4
	maxPeers   = 9
	// comparisonGap is the pause between one comparison and the next.
	comparisonGap = 250 * time.Millisecond

	// A heartbeat is due after usualSilence. One that takes lateSilence accuses its disk, as a writer's report does.
	usualSilence, lateSilence = 500 * time.Millisecond, time.Second

	// A disk stays aside for twice as long each time, unless it has been up for forgivenAfter.
	minAside, maxAside = 5 * time.Second, 5 * time.Minute
	forgivenAfter      = 10 * time.Minute
)

// lateness is how a disk has compared with its peers.
type lateness struct {
	strikes int
	// setAside outlasts the disk's being down, so that it comes back as late.
	setAside bool
	// asideFor is the least time for which it was last set aside.
	asideFor time.Duration
	// compareAt is the leader's age before which the disk is not compared again.
	compareAt time.Duration

	// asked is set while a comparison awaits the disk's probe, and delay is the longest that it has kept that one waiting.
	asked bool
	delay time.Duration
}

func (l *lateness) accuse() { l.strikes = max(l.strikes, accusedStrikes) }

// A comparison is one probe of each of its disks. A disk may be both accused and a peer.
type comparison struct {
	accused, peers []*watch
	// notBefore is the leader's age at which the next may begin.
	notBefore time.Duration
}

// compare moves the comparison on, or begins one if there is a disk to judge.
func (p *Planner) compare(holders []tlt.Disk) {
	c := &p.comparison
	if len(c.accused) == 0 && p.age >= c.notBefore {
		p.beginComparison(holders)
	}
	finished := len(c.accused) > 0
	for _, w := range slices.Concat(c.accused, c.peers) {
		w.asked = w.asked && w.condition != down
		w.delay = max(w.delay, w.probingFor, w.silentFor-usualSilence)
		finished = finished && !w.asked
	}
	if !finished {
		return
	}
	for _, w := range c.accused {
		if w.condition != down {
			p.judge(w, c.peers)
		}
	}
	*c = comparison{notBefore: p.age + comparisonGap}
}

func (p *Planner) beginComparison(holders []tlt.Disk) {
	var accused, candidates []*watch
	for _, disk := range holders {
		w := p.watch(disk.ID)
		if w.answers() && w.strikes > 0 && p.age >= w.compareAt {
			accused = append(accused, w)
		}
		if w.condition == up {
			candidates = append(candidates, w)
		}
	}
	if len(accused) == 0 {
		return
	}
	// The disks of a host join together, so these are from all over the cluster.
	peers := make([]*watch, min(len(candidates), maxPeers))
	for i := range peers {
		peers[i] = candidates[i*len(candidates)/len(peers)]
	}
	for _, w := range slices.Concat(accused, peers) {
		w.asked, w.delay = true, 0
	}
	p.comparison = comparison{accused: accused, peers: peers}
}

func (p *Planner) judge(w *watch, peers []*watch) {
	usual, hasPeers := medianDelay(peers, w)
	slow := hasPeers && w.delay >= max(p.config.AwayAfter/3, peerFactor*usual)
	if slow {
		w.strikes = min(w.strikes+1, maxStrikes)
	} else {
		w.strikes--
	}
	switch {
	case slow && w.setAside:
		w.compareAt = p.age + minAside
	case w.strikes == maxStrikes:
		if w.heldFor >= forgivenAfter {
			w.asideFor = 0
		}
		w.asideFor = min(max(2*w.asideFor, minAside), maxAside)
		w.setAside, w.compareAt = true, p.age+w.asideFor
		w.condition, w.heldFor, w.unplanned = late, 0, true
		p.stir()
	case w.strikes == 0 && w.setAside:
		w.setAside = false
		p.markUp(w)
	}
}

// medianDelay leaves one disk out. Of two in the middle, it takes the longer.
func medianDelay(peers []*watch, except *watch) (median time.Duration, ok bool) {
	var delays []time.Duration
	for _, peer := range peers {
		if peer != except {
			delays = append(delays, peer.delay)
		}
	}
	if len(delays) == 0 {
		return 0, false
	}
	slices.Sort(delays)
	return delays[len(delays)/2], true
}
