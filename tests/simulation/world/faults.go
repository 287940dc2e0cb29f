package world

import (
	"slices"
	"time"

	"github.com/flatstore/flatstore/tests/simulation/network"
	"github.com/flatstore/flatstore/tests/simulation/report"
	"github.com/flatstore/flatstore/tests/simulation/storage"
)

// A fault is one kind of bad luck, or one kind of change that the operator makes.
type fault struct {
	name    string
	section report.Section
	// fits, if not nil, says which plans it can be part of.
	fits func(plan) bool
	// inject begins it. It returns nil if the fault cannot happen just now.
	inject func(w *world, d dice) *injection
}

// An injection is a fault that has begun.
type injection struct {
	// targets are for the trace.
	targets any
	// heal is nil if there is nothing to undo.
	heal func()
}

func allFaults() []fault {
	return slices.Concat(passingFaults(), destructiveFaults(), operatorActions())
}

func isCluster(p plan) bool { return !p.isStandalone() }

// passingFaults destroy nothing, so any number may strike at once, and every acknowledged object must outlast them.
func passingFaults() []fault {
	return inSection(report.Faults, []fault{
		{name: "servers are killed", inject: onServers(func(s *server, d dice) func() { return s.interrupt(killed, d) })},
		{name: "servers lose power", inject: onServers(func(s *server, d dice) func() { return s.interrupt(powerCut, d) })},
		{name: "servers are stopped", inject: onServers(func(s *server, _ dice) func() { return s.takeDown(terminated) })},
		{name: "servers are paused", inject: onServers(func(s *server, _ dice) func() { return s.pause() })},
		{name: "everything loses power", inject: blackout},
		{name: "a gateway's clock is wrong", inject: wrongClock},

		{name: "a link is cut one way", fits: isCluster, inject: cutLinks},
		{name: "a server cannot send", fits: isCluster, inject: oneWay(true)},
		{name: "a server cannot receive", fits: isCluster, inject: oneWay(false)},
		{name: "the network splits in two", fits: isCluster, inject: split},
		{name: "a site is cut off", fits: func(p plan) bool { return p.sites > 0 }, inject: cutSite},

		{name: "disks fail reads", inject: onDrives(func(d *drive, _ dice) func() { return d.FailReads() })},
		{name: "disks fail some reads", inject: onDrives(func(d *drive, _ dice) func() { return d.FailSomeReads() })},
		{name: "disks fail reads and writes", inject: onDrives(func(d *drive, _ dice) func() { return all(d.FailReads(), d.FailWrites()) })},
		{name: "disks hang", inject: onDrives(func(d *drive, dice dice) func() { return hang(&d.Medium, dice) })},
		{name: "disks are slow", inject: onDrives(func(d *drive, dice dice) func() { return slow(&d.Medium, dice) })},
		{name: "disks are full", inject: onDrives(func(d *drive, _ dice) func() { return d.Fill() })},

		{name: "metaservers' disks fail", inject: onVolumes(func(v *storage.Volume, _ dice) func() { return all(v.FailReads(), v.FailWrites()) })},
		{name: "metaservers' disks hang", inject: onVolumes(func(v *storage.Volume, d dice) func() { return hang(&v.Medium, d) })},
		{name: "metaservers' disks are slow", inject: onVolumes(func(v *storage.Volume, d dice) func() { return slow(&v.Medium, d) })},
		{name: "metaservers' disks are full", inject: onVolumes(func(v *storage.Volume, _ dice) func() { return v.Fill() })},
	})
}

func inSection(section report.Section, faults []fault) []fault {
	for i := range faults {
		faults[i].section = section
	}
	return faults
}

// all joins several heals into one.
func all(heals ...func()) func() {
	return func() {
		for _, heal := range heals {
			heal()
		}
	}
}

func strike[Target any](targets []Target, d dice, inject func(Target, dice) (heal func())) *injection {
	var heals []func()
	for _, target := range targets {
		heals = append(heals, inject(target, d))
	}
	return &injection{targets, all(heals...)}
}

func onServers(inject func(*server, dice) (heal func())) func(*world, dice) *injection {
	return func(w *world, d dice) *injection { return strike(d.some(w.serversWith()), d, inject) }
}

func onDrives(inject func(*drive, dice) (heal func())) func(*world, dice) *injection {
	return func(w *world, d dice) *injection { return strike(d.some(w.drives()), d, inject) }
}

func onVolumes(inject func(*storage.Volume, dice) (heal func())) func(*world, dice) *injection {
	return func(w *world, d dice) *injection {
		return strike(d.some(w.serversWith(metaserverRole)), d, func(s *server, d dice) func() { return inject(s.volume, d) })
	}
}

func hang(m *storage.Medium, d dice) (heal func()) {
	if d.chance(0.5) {
		return m.HangWrites()
	}
	return all(m.HangWrites(), m.HangReads())
}

func slow(m *storage.Medium, d dice) (heal func()) {
	return m.Slow(d.pick(20*time.Millisecond, 300*time.Millisecond, 1500*time.Millisecond))
}

// interrupt takes a server down, mostly in the middle of a flush, since a disk is idle at most other moments.
func (s *server) interrupt(how ending, d dice) (bringUp func()) {
	if media := s.media(); len(media) > 0 && d.chance(0.7) {
		select {
		case <-d.pick(media...).NextFlush():
		case <-time.After(time.Second):
		}
	}
	return s.takeDown(how)
}

func blackout(w *world, d dice) *injection {
	first := d.pick(w.serversWith(metaserverRole, tractserverRole)...).interrupt(powerCut, d)
	rest := strike(w.serversWith(), d, func(s *server, _ dice) func() { return s.takeDown(powerCut) })
	return &injection{"", all(first, rest.heal)}
}

func wrongClock(w *world, d dice) *injection {
	s := d.pick(w.serversWith(gatewayRole)...)
	by := d.pick(time.Minute, 3*time.Hour, 20*365*24*time.Hour) * d.pick[time.Duration](1, -1)
	if !s.clockError.CompareAndSwap(0, int64(by)) {
		return nil
	}
	return &injection{[]any{s, by}, func() { s.clockError.Store(0) }}
}

func cutLinks(w *world, d dice) *injection {
	from := d.pick(w.serversWith()...)
	cut := strike(d.some(w.serversWith()), d, func(to *server, _ dice) func() { return w.network.Cut(from.name, to.name) })
	return &injection{[]any{from, "to", cut.targets}, cut.heal}
}

func oneWay(outward bool) func(*world, dice) *injection {
	return func(w *world, d dice) *injection {
		s := d.pick(w.serversWith()...)
		if outward {
			return &injection{s, w.network.Cut(s.name, network.Anyone)}
		}
		return &injection{s, w.network.Cut(network.Anyone, s.name)}
	}
}

func split(w *world, d dice) *injection { return w.separate(d.some(w.serversWith())) }

func cutSite(w *world, d dice) *injection {
	site := d.pick(w.serversWith()...).domain.Site
	return w.separate(slices.DeleteFunc(w.serversWith(), func(s *server) bool { return s.domain.Site != site }))
}

// separate cuts some servers off from the rest. Clients still reach both sides.
func (w *world) separate(side []*server) *injection {
	var heals []func()
	for _, other := range w.serversWith() {
		for _, s := range side {
			if !slices.Contains(side, other) {
				heals = append(heals, w.network.Cut(s.name, other.name), w.network.Cut(other.name, s.name))
			}
		}
	}
	return &injection{side, all(heals...)}
}
