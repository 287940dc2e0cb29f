package raftkv

import (
	"testing"

	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

func TestDeposedLeaderThatFirstHearsAHeartbeatDoesNotDiverge(t *testing.T) {
	// The first node's long lease stands for a pause, in which it notices nothing.
	nodes := newCluster(t, patient, eager)
	stray := kvtest.Begin(t, nodes)
	stray.Add([]byte("stray"), 1)
	old := nodes[0]
	rest := nodes.isolate(old)
	kvtest.Put(t, rest, "key", "first")
	term := rest.leader(t).raft.CurrentTerm()
	for _, n := range rest {
		n.link.reaches.Store(old.self.Address, heartbeatsOnly)
	}
	eventually(t, "a heartbeat arrives", func() bool { return old.raft.CurrentTerm() >= term })
	_, err := old.Commit(t.Context(), stray)
	expectError(t, err, base.ErrUnavailable)

	var last raft.Log
	must(t, old.log.GetLog(old.raft.LastIndex(), &last))
	expect(t, "it has stamped an entry with its successor's term", last.Term >= term, false)
	nodes.connect()
	revision := kvtest.Put(t, rest, "key", "second")
	old.awaitRevision(t, revision)
	state, err := old.machine.read(kv.Query{Keys: [][]byte{[]byte("key")}, Counters: [][]byte{[]byte("stray")}})
	must(t, err)
	expect(t, "the key's revision", state.Entries[0].Revision, revision)
	expect(t, "the commit that no majority took", state.Counters[0], 0)
}

func TestHeartbeatsDoNotWaitForAFollowersDisk(t *testing.T) {
	nodes := steadyCluster(t, 2)
	leader, slow := nodes[0], nodes[1]
	txn, term := kvtest.Begin(t, leader), leader.raft.CurrentTerm()
	thaw := slow.disk.writes.shut(t)
	committed := make(chan error, 1)
	go func() { _, err := leader.Commit(t.Context(), txn); committed <- err }()
	slow.disk.writes.awaitVisitor(t)

	// The leader keeps its lease by these answers.
	for range 3 {
		expect(t, "a heartbeat is accepted", leader.probe(slow.self, term, position{}), true)
	}
	expect(t, "one of an earlier term is accepted", leader.probe(slow.self, term-1, position{}), false)
	thaw()
	must(t, <-committed)
	expect(t, "the term", slow.raft.CurrentTerm(), term)
}

func TestVotersWorkOverATransportThatPicksOutNoHeartbeats(t *testing.T) {
	peers := []Peer{{"1", "first"}, {"2", "second"}}
	_, first := raft.NewInmemTransportWithTimeout(peers[0].Address, DefaultStallTimeout)
	_, second := raft.NewInmemTransportWithTimeout(peers[1].Address, DefaultStallTimeout)
	first.Connect(peers[1].Address, second)
	second.Connect(peers[0].Address, first)
	var nodes cluster
	// The follower is opened first, and so is closed last.
	for i, transport := range []raft.Transport{second, first} {
		config := Config{Dir: t.TempDir(), NodeID: peers[1-i].ID, Peers: peers, Transport: transport, ElectionTimeout: patient}
		nodes = append(nodes, &node{Store: openStore(t, config, defaultTuning())})
	}
	must(t, nodes[1].campaign())
	_, revision := addOne(t, nodes)
	nodes[0].awaitRevision(t, revision)
	expect(t, "the counter", kvtest.Counter(t, nodes, "count"), 1)
}
