package planner

import (
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A Probe asks the caller to have a disk make a write durable, and to pass the result to Probed.
type Probe struct {
	Disk    tlt.DiskID
	Address string
}

// Probes returns the probes to start now: of disks that writers have reported,
// of disks in a comparison, and of disks that send heartbeats but have not
// passed a probe since they were last down.
func (p *Planner) Probes(layout *model.Layout) (probes []Probe) {
	consider := func(disk tlt.DiskID, address string) {
		w := p.diskState(disk)
		if w.heard() {
			address = w.beat.Address
		}
		reported := w.suspected && w.condition != down
		returning := !w.answers() && w.heard() && !w.failed() && w.probeIn == 0
		w.suspected = false
		if !w.probing && (reported || returning || w.asked) {
			w.probing = true
			probes = append(probes, Probe{disk, address})
		}
	}
	for _, member := range layout.Disks {
		if member.Phase != model.Lost {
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
	w.probing, w.probingFor, w.asked = false, 0, false
	switch {
	case err != nil && w.condition == down:
		w.problem, w.probeIn = probeProblem(err), w.backoff
		w.backoff = min(2*w.backoff, maxBackoff)
	case err != nil:
		p.markDown(w, probeProblem(err))
	case !w.answers() && w.heard() && !w.failed():
		p.markUp(w)
	}
}
