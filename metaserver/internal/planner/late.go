package planner

import (
	"slices"
	"time"

	"github.com/flatstore/flatstore/tlt"
)

// This file finds disks that are alive but always slow.
//
// Such a disk answers just often enough never to be marked down, and delays
// every write of its rows. No fixed time limit tells it from a hard disk that
// is merely busy. So a disk that has been late is compared with others, by
// probing them all at the same moment. It gets a strike each time that it is
// both slow and much slower than they are, and loses a strike each time that it
// is not. At maxStrikes it is set aside, and at zero it is taken back.
const (
	initialStrikes, maxStrikes = 3, 10
	// peerFactor is how many times slower than its peers a disk must be.
	peerFactor = 4
	maxPeers   = 9
	// comparisonGap is the pause between one comparison and the next.
	comparisonGap = 250 * time.Millisecond

	// A heartbeat is due after usualSilence. A gap of lateSilence gives the disk
	// initialStrikes, as a writer's report does.
	usualSilence, lateSilence = 500 * time.Millisecond, time.Second

	// A disk stays aside for twice as long each time, unless it has been up for
	// asideResetAfter in between.
	minAside, maxAside = 5 * time.Second, 5 * time.Minute
	asideResetAfter    = 10 * time.Minute
)

// lateness is how a disk has compared with its peers.
type lateness struct {
	strikes int
	// setAside stays set while the disk is down, so that it returns as late and
	// not as up.
	setAside bool
	// asideFor is the least time for which it was last set aside.
	asideFor time.Duration
	// compareAt is the leader's age before which the disk is not compared again.
	compareAt time.Duration

	// asked is set while a comparison awaits the disk's probe. delay is the
	// longest wait for its probe or its heartbeat during the comparison.
	asked bool
	delay time.Duration
}

func (l *lateness) noteLate() { l.strikes = max(l.strikes, initialStrikes) }

// A comparison probes some disks at the same moment: those with strikes, and
// peers to compare them with. A disk may be in both lists.
type comparison struct {
	suspects, peers []*diskState
	// notBefore is the leader's age at which the next may begin.
	notBefore time.Duration
}

// compare advances the current comparison, or begins one if a disk has strikes.
func (p *Planner) compare(holders []tlt.Disk) {
	c := &p.comparison
	if len(c.suspects) == 0 && p.age >= c.notBefore {
		p.beginComparison(holders)
	}
	finished := len(c.suspects) > 0
	for _, w := range slices.Concat(c.suspects, c.peers) {
		w.asked = w.asked && w.condition != down
		w.delay = max(w.delay, w.probingFor, w.silentFor-usualSilence)
		finished = finished && !w.asked
	}
	if !finished {
		return
	}
	for _, w := range c.suspects {
		if w.condition != down {
			p.scoreLateness(w, c.peers)
		}
	}
	*c = comparison{notBefore: p.age + comparisonGap}
}

func (p *Planner) beginComparison(holders []tlt.Disk) {
	var suspects, candidates []*diskState
	for _, disk := range holders {
		w := p.diskState(disk.ID)
		if w.answers() && w.strikes > 0 && p.age >= w.compareAt {
			suspects = append(suspects, w)
		}
		if w.condition == up {
			candidates = append(candidates, w)
		}
	}
	if len(suspects) == 0 {
		return
	}
	// The disks of a host join together, so picking at even intervals samples the
	// whole cluster.
	peers := make([]*diskState, min(len(candidates), maxPeers))
	for i := range peers {
		peers[i] = candidates[i*len(candidates)/len(peers)]
	}
	for _, w := range slices.Concat(suspects, peers) {
		w.asked, w.delay = true, 0
	}
	p.comparison = comparison{suspects: suspects, peers: peers}
}

func (p *Planner) scoreLateness(w *diskState, peers []*diskState) {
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
		if w.inConditionFor >= asideResetAfter {
			w.asideFor = 0
		}
		w.asideFor = min(max(2*w.asideFor, minAside), maxAside)
		w.setAside, w.compareAt = true, p.age+w.asideFor
		w.condition, w.inConditionFor, w.unplanned = late, 0, true
		p.replan()
	case w.strikes == 0 && w.setAside:
		w.setAside = false
		p.markUp(w)
	}
}

// medianDelay returns the median delay of the peers other than except. Of two
// middle values, it takes the longer.
func medianDelay(peers []*diskState, except *diskState) (median time.Duration, ok bool) {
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
