package planner

import (
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// noteCutOff marks as cut off the disks of each site that is wholly silent, and
// returns how many disks are heard. Such a site has most likely lost its link
// or its power. Rebuilding it elsewhere would move its whole share of the data
// over the slowest links, and then back, so that is left to the operator.
func (p *Planner) noteCutOff(holders []tlt.Disk) (heard int) {
	reached := map[string]bool{}
	for _, disk := range holders {
		if p.diskState(disk.ID).heard() {
			reached[disk.Domain.Site] = true
			heard++
		}
	}
	for _, disk := range holders {
		p.diskState(disk.ID).cutOff = !reached[disk.Domain.Site]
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

// loseSite declares lost the disks of a site that are away. It leaves the
// others, which may be their replacements.
func (p *Planner) loseSite(d *draft, site string) error {
	members, err := membersOf(d, site)
	if err != nil {
		return err
	}
	found := false
	for _, member := range members {
		w := p.diskState(member.ID)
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
