package planner

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// noteCutOff marks the disks of each site from which nothing is heard, and returns
// how many disks are heard. A site that falls silent as a whole has most likely lost
// its link or its power. Rebuilding it would move a third of the cluster over the
// slowest links, and then back, so that waits for the operator.
func (p *Planner) noteCutOff(holders []tlt.Disk) (heard int) {
	reached := map[string]bool{}
	for _, disk := range holders {
		if p.watch(disk.ID).heard() {
			reached[disk.Domain.Site] = true
			heard++
		}
	}
	for _, disk := range holders {
		p.watch(disk.ID).cutOff = !reached[disk.Domain.Site]
	}
	return heard
}

func membersOf(d *draft, site string) ([]model.Member, error) {
	members := slices.DeleteFunc(slices.Clone(d.Disks), func(member model.Member) bool { return member.Domain.Site != site })
	switch {
	case len(members) == 0:
		return nil, refuse("the cluster has no site %q", site)
	case len(model.InSite(d.Active(), site)) == len(d.Active()):
		return nil, refuse("site %q is the only one left", site)
	}
	return members, nil
}

func (p *Planner) drainSite(d *draft, site string) error {
	members, err := membersOf(d, site)
	if err != nil {
		return err
	}
	return p.drain(d, members...)
}

// loseSite spares the disks that are not known to be away: they may be the replacements.
func (p *Planner) loseSite(d *draft, site string) error {
	members, err := membersOf(d, site)
	if err != nil {
		return err
	}
	found := false
	for _, member := range members {
		w := p.watch(member.ID)
		away := member.Phase.MayHoldData() && w.condition == down && !w.heard()
		if member.Phase.MayHoldData() && w.condition == unknown {
			return refuse("the leader has only just begun to watch site %q: try again in a few seconds", site)
		} else if away {
			lose(d, member)
		}
		found = found || away || member.Phase == model.Lost
	}
	if !found {
		return refuse("no disk of site %q is away", site)
	}
	return nil
}
