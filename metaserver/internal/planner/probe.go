package planner

import (
	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Probe asks the caller to have a disk make a write durable, and to pass the result to Probed.
type Probe struct {
	Disk    tlt.DiskID
	Address string
}

// Probes returns the probes to start now: of disks that writers have reported,
// and of those that send heartbeats and are not known to be up.
func (p *Planner) Probes(layout *wire.Layout) (probes []Probe) {
	consider := func(disk tlt.DiskID, address string) {
		w := p.watch(disk)
		if w.heard() {
			address = w.beat.Address
		}
		accused := w.suspected && w.condition != down
		returning := w.condition != up && w.heard() && !w.failed() && w.probeIn == 0
		if w.suspected = false; !w.probing && (accused || returning) {
			w.probing = true
			probes = append(probes, Probe{disk, address})
		}
	}
	for _, member := range layout.Disks {
		if member.Phase != wire.Lost {
			consider(member.ID, member.Address)
		}
	}
	for _, disk := range p.arrivals {
		consider(disk, "")
	}
	return probes
}

// Probed takes the result of a probe.
func (p *Planner) Probed(disk tlt.DiskID, err error) {
	w := p.disks[disk]
	if w == nil {
		return
	}
	w.probing = false
	switch {
	case err != nil && w.condition == down:
		w.problem, w.probeIn = probeProblem(err), w.backoff
		w.backoff = min(2*w.backoff, maxBackoff)
	case err != nil:
		p.markDown(w, probeProblem(err))
	case w.condition != up && w.heard() && !w.failed():
		w.condition, w.heldFor, w.problem = up, 0, ""
		p.stir()
	}
}
