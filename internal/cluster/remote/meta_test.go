package remote

import (
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestTheStoreKeepsItsContractOverTheWire(t *testing.T) {
	for name, plaintext := range modes() {
		t.Run(name, func(t *testing.T) {
			network := newNetwork(t, plaintext)
			kvtest.Run(t, func(t *testing.T) kv.Store {
				return network.Leader([]string{hostMeta(t, network, newMeta()).address}, "", nil)
			})
		})
	}
}

func TestControlMessagesArriveWhole(t *testing.T) {
	network, meta := newNetwork(t, false), newMeta()
	usage := wire.Usage{CapacityBytes: 1<<62 + 1, Repair: wire.Work{LeftBytes: 3}}
	meta.overview = &wire.Overview{Leader: "a:1", Disks: []wire.DiskReport{{ID: 1<<63 + 1, State: wire.DiskAway, Usage: usage}}}
	leader := network.Leader([]string{hostMeta(t, network, meta).address}, "", nil)

	beat := &wire.Heartbeat{
		Cluster: model.ClusterID{1, 2}, Disk: tlt.Disk{ID: 5, Domain: tlt.Domain{Rack: "r"}}, Path: "/dev/ü", Run: 1<<63 + 1,
		Filled: []wire.Filled{{Table: 1, Row: 2, Since: 1<<63 + 3}}, Usage: usage,
	}
	epoch, err := leader.Heartbeat(t.Context(), beat)
	wantEqual(t, []any{epoch, err, meta.lastAsked()}, []any{meta.layout.Epoch, nil, beat})
	overview, err := leader.Overview(t.Context())
	wantEqual(t, []any{overview, err}, []any{meta.overview, nil})
	must(t, leader.Suspect(t.Context(), testDisk))
	wantEqual(t, meta.lastAsked(), testDisk)
	command := wire.Command{Kind: wire.AddMetaserver, Node: "n", Address: "b:2"}
	must(t, leader.Execute(t.Context(), command))
	wantEqual(t, meta.lastAsked(), command)
}

func TestALayoutIsSentAsChangesOnlyToACallerThatTheyFit(t *testing.T) {
	network, meta := newNetwork(t, true), newMeta()
	cluster := model.ClusterID{1}
	old, joined := model.Member{Disk: tlt.Disk{ID: 1}, Version: 2}, model.Member{Disk: tlt.Disk{ID: 2}, Version: 7}
	meta.layout = &model.Layout{Cluster: cluster, Epoch: 7, Replicas: 3, Disks: []model.Member{old, joined}}
	leader := network.Leader([]string{hostMeta(t, network, meta).address}, "", nil)

	// The mark survives only if the member is not sent again.
	marked := old
	marked.Path = "the caller's copy"
	for name, test := range map[string]struct {
		have *model.Layout
		want model.Member
	}{
		"none":    {nil, old},
		"behind":  {&model.Layout{Cluster: cluster, Epoch: 5, Disks: []model.Member{marked}}, marked},
		"current": {&model.Layout{Cluster: cluster, Epoch: 7, Disks: []model.Member{marked, joined}}, marked},
		"ahead":   {&model.Layout{Cluster: cluster, Epoch: 8, Disks: []model.Member{marked}}, old},
		"foreign": {&model.Layout{Cluster: model.ClusterID{2}, Epoch: 5, Disks: []model.Member{marked}}, old},
	} {
		t.Run(name, func(t *testing.T) {
			layout, err := leader.Layout(t.Context(), test.have)
			must(t, err)
			wantEqual(t, layout, &model.Layout{Cluster: cluster, Epoch: 7, Replicas: 3, Disks: []model.Member{test.want, joined}})
		})
	}
}
