package upgrade

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Voter is a metaserver, as Raft knows it.
type Voter struct {
	Address string
	// Silent says that it does not answer the leader.
	Silent bool
}

// Report lists the servers, and what keeps the format from rising. With no
// voters, the leader is a standalone process that no other can reach, so only
// its own --hold-format can delay the rise.
func (r *Roster) Report(layout *model.Layout, voters []Voter) *wire.UpgradeReport {
	r.mu.Lock()
	defer r.mu.Unlock()
	report := report{announced: map[string]bool{}}
	report.addAnnounced(r.servers)
	if len(voters) > 0 {
		report.addVoters(voters)
		report.addDisks(layout, r.disks)
		report.addGateways(r, layout)
	}
	slices.SortStableFunc(report.Servers, func(a, b wire.Server) int { return cmp.Compare(a.Name, b.Name) })
	if layout.Format >= model.NewestFormat {
		report.Obstacles, report.Delays = nil, nil
	}
	return &report.UpgradeReport
}

type report struct {
	wire.UpgradeReport
	// announced has the addresses of the servers that have said which release they run.
	announced map[string]bool
}

func (r *report) addAnnounced(servers map[model.RunID]heard[wire.Server]) {
	for _, server := range servers {
		if !server.present() {
			continue
		}
		r.Servers, r.announced[server.value.Address] = append(r.Servers, server.value), true
		if server.value.HoldsFormat {
			r.Delays = append(r.Delays, fmt.Sprintf("%s runs with --hold-format", server.value.Name))
		}
	}
	slices.Sort(r.Delays)
}

// addUnannounced lists a server that is known only from the cluster's membership.
func (r *report) addUnannounced(address string, role wire.Role, format model.Format) {
	at := slices.IndexFunc(r.Servers, func(server wire.Server) bool { return server.Run == 0 && server.Address == address })
	if at < 0 {
		at, r.Servers = len(r.Servers), append(r.Servers, wire.Server{Address: address, Name: address})
	}
	server := &r.Servers[at]
	if !slices.Contains(server.Roles, role) {
		server.Roles = append(server.Roles, role)
	}
	server.Format = max(server.Format, format)
}

func (r *report) addVoters(voters []Voter) {
	for _, voter := range voters {
		switch {
		case voter.Silent:
			r.Obstacles = append(r.Obstacles, fmt.Sprintf(
				"the metaserver at %s does not answer: start it on this release, or remove it with `flatstore meta remove`", voter.Address))
			if !r.announced[voter.Address] {
				r.addUnannounced(voter.Address, wire.RoleMetaserver, 0)
			}
		case !r.announced[voter.Address]:
			r.Obstacles = append(r.Obstacles, fmt.Sprintf("the metaserver at %s runs an older release: upgrade it", voter.Address))
			r.addUnannounced(voter.Address, wire.RoleMetaserver, model.Format1)
		}
	}
}

func (r *report) addDisks(layout *model.Layout, disks map[tlt.DiskID]heard[model.Format]) {
	if layout.Table(tlt.Hot) == nil {
		r.Delays = append(r.Delays, "the cluster is still waiting for its first disks")
	}
	for _, member := range layout.Disks {
		switch disk := disks[member.ID]; {
		case !member.Phase.MayHoldData():
		case disk.present() && disk.value < model.NewestFormat:
			r.Obstacles = append(r.Obstacles, fmt.Sprintf("disk %s is served by an older release at %s: upgrade that server", member.ID, member.Address))
			r.addUnannounced(member.Address, wire.RoleTractserver, disk.value)
		case !disk.present():
			r.Obstacles = append(r.Obstacles, fmt.Sprintf(
				"disk %s is away: start its server on this release or, if the disk is dead, give it up with `flatstore disk lost`", member.ID))
			if !r.announced[member.Address] && member.Address != "" {
				r.addUnannounced(member.Address, wire.RoleTractserver, 0)
			}
		case !r.announced[member.Address]:
			r.Delays = append(r.Delays, fmt.Sprintf("the server of disk %s has yet to say whether it holds the format", member.ID))
		}
	}
}

// addGateways delays the rise while a gateway of an older release may be
// running, which shows only by its requests. A gateway whose catalog is in
// PostgreSQL asks only for the layout, and so cannot be told from a program
// that uses the library.
func (r *report) addGateways(roster *Roster, layout *model.Layout) {
	asked, who := roster.catalogAsked, "a gateway of an older release"
	if layout.HasExternalCatalog() {
		asked, who = roster.layoutAsked, "a gateway or a program of an older release"
	}
	switch quiet, watched := time.Since(asked), time.Since(roster.began); {
	case quiet < GatewayQuiet:
		r.Delays = append(r.Delays, fmt.Sprintf("%s was heard %v ago, and none must be for %v", who, quiet.Round(time.Second), GatewayQuiet))
	case !roster.watches || watched < GatewayQuiet:
		r.Delays = append(r.Delays, fmt.Sprintf("the leader is new, and listens for gateways of an older release for its first %v", GatewayQuiet))
	}
}
