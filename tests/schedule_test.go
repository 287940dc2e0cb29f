//go:build linux

package tests

import (
	"math/rand/v2"
	"syscall"
)

// A scene is a cluster and the victims drawn for one episode.
type scene struct {
	splittable
	recorder               *recorder
	leader, follower, disk *member
	gateway                int
}

func (s splittable) drawScene(r *recorder, random *rand.Rand) scene {
	leader, followers := s.leader()
	return scene{s, r, leader, pick(random, followers), pick(random, s.tractservers), random.IntN(len(s.gateways))}
}

// A mishap lasts until it is healed.
type mishap struct {
	name  string
	cause func(scene) (heal func())
}

// Each episode has one mishap from each list, and they overlap.
var (
	metaserverMishaps = []mishap{
		{"leader killed", func(s scene) func() { return crash(s.leader) }},
		{"leader frozen", func(s scene) func() { return freeze(s.leader.process) }},
		{"leader cut off with a gateway", func(s scene) func() {
			return s.isolate(s.leader.party(), s.gateways[s.gateway].party())
		}},
		{"leader unheard", func(s scene) func() { return s.mute(s.leader.party()) }},
		{"leader deaf to the others, but not to a gateway", func(s scene) func() {
			return s.cut(s.allBut(s.leader.party(), s.gateways[s.gateway].party()), []party{s.leader.party()})
		}},
		{"leader killed with a follower", func(s scene) func() { return crash(s.leader, s.follower) }},
		{"follower deaf", func(s scene) func() { return s.deafen(s.follower.party()) }},
	}
	otherMishaps = []mishap{
		{"tractserver killed", func(s scene) func() { return crash(s.disk) }},
		{"tractserver frozen", func(s scene) func() { return freeze(s.disk.process) }},
		{"tractserver unheard", func(s scene) func() { return s.mute(s.disk.party()) }},
		{"tractserver cut off from a gateway", func(s scene) func() {
			return s.split([]party{s.disk.party()}, []party{s.gateways[s.gateway].party()})
		}},
		{"gateway killed", scene.crashGateway},
		{"gateway frozen", func(s scene) func() { return freeze(s.gateways[s.gateway].process) }},
		{"gateway deaf", func(s scene) func() { return s.deafen(s.gateways[s.gateway].party()) }},
	}
)

func crash(members ...*member) (heal func()) {
	for _, m := range members {
		m.kill()
	}
	return func() {
		for _, m := range members {
			m.restart()
		}
	}
}

func freeze(p *process) (heal func()) {
	p.signal(syscall.SIGSTOP)
	return func() { p.signal(syscall.SIGCONT) }
}

func (s scene) crashGateway() (heal func()) {
	s.gateways[s.gateway].kill()
	return func() {
		s.gateways[s.gateway] = s.startGateway()
		s.server = s.gateways[0]
		s.recorder.use(s.gateways)
	}
}

// deal pairs the mishaps at random, so that each comes once.
func deal(random *rand.Rand) (pairs [][2]mishap) {
	others := random.Perm(len(otherMishaps))
	for i, first := range random.Perm(len(metaserverMishaps)) {
		pairs = append(pairs, [2]mishap{metaserverMishaps[first], otherMishaps[others[i%len(others)]]})
	}
	return pairs
}
