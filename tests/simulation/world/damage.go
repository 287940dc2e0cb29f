package world

import (
	"slices"
	"time"

	"github.com/flatstore/flatstore/tests/simulation/report"
)

// A round is what may be destroyed between two moments at which the cluster is whole.
//
// Every acknowledged write is on two disks, or on the only one. So damage to one disk of several
// must lose nothing, whatever else goes wrong. A reckless round damages any disks, and may
// then lose objects: Flatstore must name each, and serve no wrong byte.
type round struct {
	reckless bool
	// redundant says that the cluster began the round with more than one copy.
	redundant bool
	// damaged has the drives that have lost bytes. Rotted says that some may not know it yet, and woundBack that one is an older copy.
	damaged           []*drive
	rotted, woundBack bool
	// metaserversChanged says that a metaserver has been destroyed, added or removed. That happens once in a round.
	metaserversChanged bool
	// oldCopies puts each drive back as it was when the round began.
	oldCopies map[*drive]func()
}

func (w *world) beginRound(d dice) {
	r := round{reckless: d.chance(0.1), redundant: w.status().Survives != "none", oldCopies: map[*drive]func(){}}
	for _, drive := range w.drives() {
		r.oldCopies[drive] = drive.Copy()
	}
	if slices.ContainsFunc(w.plan.faults, func(f fault) bool { return f.name == oldCopyFault }) {
		// A copy that lacks only a disk's last second or two of work cannot be told from the disk itself.
		w.must(w.exercise(w.serversWith(gatewayRole)[0]), "health is ok")
		time.Sleep(3 * time.Second)
	}
	w.trace.printf("=== a round begins; reckless: %t", r.reckless)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.round = r
}

// mayHaveLost reports whether the round's faults may really have destroyed every copy of something.
func (w *world) mayHaveLost() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.round.damaged) > 1 || len(w.round.damaged) == 1 && !w.round.redundant
}

// victim returns a drive that may be damaged, and counts it so. It returns nil if there is none.
func (w *world) victim(d dice) *drive {
	victim := d.pick(w.drives()...)
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.round.damaged) > 0 && !w.round.reckless {
		victim = w.round.damaged[0]
	}
	if victim.dead.Load() || w.round.oldCopies[victim] == nil {
		return nil
	}
	if !slices.Contains(w.round.damaged, victim) {
		w.round.damaged = append(w.round.damaged, victim)
	}
	return victim
}

// mayChangeMetaservers is true once in a round.
func (w *world) mayChangeMetaservers() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	may := !w.round.metaserversChanged
	w.round.metaserversChanged = true
	return may
}

const oldCopyFault = "a disk is swapped for an older copy"

func destructiveFaults() []fault {
	return inSection(report.Faults, []fault{
		{name: "a disk dies", inject: onVictim(func(_ *world, victim *drive, _ dice) { victim.die() })},
		{name: "a disk rots", inject: onVictim(rot)},
		{name: oldCopyFault, inject: onVictim(swapForOldCopy)},
		{name: "a metaserver loses its directory", fits: func(p plan) bool { return p.metaservers >= 3 }, inject: loseDirectory},
	})
}

func onVictim(damage func(*world, *drive, dice)) func(*world, dice) *injection {
	return func(w *world, d dice) *injection {
		victim := w.victim(d)
		if victim == nil {
			return nil
		}
		damage(w, victim, d)
		return &injection{targets: victim}
	}
}

func rot(w *world, victim *drive, d dice) {
	for range d.pick(1, 5, 30) {
		victim.Rot()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.round.rotted = true
}

func swapForOldCopy(w *world, victim *drive, _ dice) {
	w.mu.Lock()
	putBack := w.round.oldCopies[victim]
	delete(w.round.oldCopies, victim)
	w.round.woundBack = true
	w.mu.Unlock()
	bringUp := victim.server.takeDown(killed)
	if putBack != nil {
		putBack()
	}
	bringUp()
}

func loseDirectory(w *world, d dice) *injection {
	if len(w.serversWith(metaserverRole)) < 3 || !w.mayChangeMetaservers() {
		return nil
	}
	s := d.pick(w.serversWith(metaserverRole)...)
	bringUp := s.takeDown(powerCut)
	s.volume.Erase()
	return &injection{s, bringUp}
}
