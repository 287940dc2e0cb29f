package raftkv

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

// reopen closes a node, and starts another in its place: on a link, with a changed config.
func (c cluster) reopen(t *testing.T, i int, link *wiring, change func(*Config)) *node {
	old := c[i]
	c.isolate(old)
	must(t, old.Close())
	c[i] = &node{config: old.config, link: link}
	change(&c[i].config)
	c[i].open(t)
	c.connect()
	return c[i]
}

// steadyCluster starts voters of which the first leads, and no other stands.
func steadyCluster(t *testing.T, count int, changes ...func(*node)) cluster {
	nodes, peers := newNodes(t, count, changes...)
	for _, n := range nodes {
		n.config.Peers, n.config.ElectionTimeout = peers, patient
		n.open(t)
	}
	must(t, nodes[0].campaign())
	expect(t, "the leader", nodes.leader(t), nodes[0])
	return nodes
}

func expectVoters(t *testing.T, leader *node, want ...*node) {
	t.Helper()
	var peers []Peer
	for _, n := range want {
		peers = append(peers, n.self)
	}
	expect(t, "the voters", fmt.Sprint(leader.Voters()), fmt.Sprint(peers))
	expect(t, "the number of members", len(leader.members()), len(want))
}

func TestRemoveKeepsAMajority(t *testing.T) {
	nodes := steadyCluster(t, 3)
	leader, alive, dead := nodes[0], nodes[1], nodes[2]
	nodes.isolate(dead)
	for _, address := range []raft.ServerAddress{leader.self.Address, alive.self.Address, "nowhere"} {
		expectError(t, leader.Remove(t.Context(), address), base.ErrRefused)
	}
	expectError(t, alive.Remove(t.Context(), dead.self.Address), base.ErrUnavailable)
	expectVoters(t, leader, nodes...)

	must(t, leader.Remove(t.Context(), dead.self.Address))
	must(t, leader.Remove(t.Context(), alive.self.Address))
	expectError(t, leader.Remove(t.Context(), leader.self.Address), base.ErrRefused)
	expectVoters(t, leader, leader)
	nodes.isolate(alive)
	addOne(t, leader)
}

func TestRemovalsAtOnceKeepAMajority(t *testing.T) {
	nodes := steadyCluster(t, 4)
	nodes.isolate(nodes[3])
	// A removal that leaves no majority would never return.
	outcomes := make(chan error, 2)
	var removals sync.WaitGroup
	defer removals.Wait()
	defer nodes.connect()
	for _, n := range nodes[1:3] {
		removals.Go(func() { outcomes <- nodes[0].Remove(t.Context(), n.self.Address) })
	}
	eventually(t, "both removals are answered", func() bool { return len(outcomes) == 2 })
	expectError(t, errors.Join(<-outcomes, <-outcomes), base.ErrRefused)
	expect(t, "the number of voters", len(nodes[0].Voters()), 3)
}

func TestLeaderCanBeRemoved(t *testing.T) {
	nodes := newCluster(t, eager, eager)
	addOne(t, nodes)
	var removed *node
	must(t, nodes.onLeader(func(n *node) error { removed = n; return n.Remove(t.Context(), n.self.Address) }))
	rest := slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return n == removed })
	addOne(t, rest)
	expect(t, "the counter", kvtest.Counter(t, rest, "count"), 2)
	expectVoters(t, rest.leader(t), rest...)
	_, err := removed.Read(t.Context(), kv.Query{})
	expectError(t, err, base.ErrUnavailable)
	expect(t, "the removed node applies", removed.NeedsAdding(), false)
}

func TestNodeThatNeverGotItsVoteCanBeRemoved(t *testing.T) {
	leader := steadyCluster(t, 1)[0]
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	expectError(t, leader.AddVoter(ctx, Peer{"absent", "nowhere"}), context.Canceled)
	expect(t, "the number of members", len(leader.members()), 2)
	must(t, leader.Remove(t.Context(), "nowhere"))
	expectVoters(t, leader, leader)
}

func TestLeaderIsNotReplacedAtItsOwnAddress(t *testing.T) {
	nodes := steadyCluster(t, 2)
	expect(t, "the error is nil", nodes[0].AddVoter(t.Context(), Peer{"other", nodes[0].self.Address}) == nil, false)
	expectVoters(t, nodes[0], nodes...)
}

func wipe(t *testing.T, nodes cluster, i int) *node {
	return nodes.reopen(t, i, nodes[i].link, func(config *Config) {
		config.Dir, config.NodeID, config.Peers, config.Join = t.TempDir(), "new", nil, true
	})
}

func TestWipedVoterIsReplacedAtItsAddress(t *testing.T) {
	nodes := steadyCluster(t, 3)
	addOne(t, nodes)
	fresh := wipe(t, nodes, 2)
	expect(t, "the new node applies", fresh.NeedsAdding(), true)
	must(t, nodes[0].AddVoter(t.Context(), fresh.self))
	expectVoters(t, nodes[0], nodes...)
	eventually(t, "it stops applying", func() bool { return !fresh.NeedsAdding() })

	_, revision := addOne(t, nodes.isolate(nodes[1]))
	fresh.awaitRevision(t, revision)
}

func TestNewNodeAbstainsUntilItsLogNamesIt(t *testing.T) {
	nodes := steadyCluster(t, 3)
	leader := nodes[0]
	ask := func() (preVote, vote error) {
		to := nodes[2].self
		header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(leader.self.ID), Addr: []byte(leader.self.Address)}
		return leader.link.RequestPreVote(to.ID, to.Address, &raft.RequestPreVoteRequest{RPCHeader: header, Term: 1}, new(raft.RequestPreVoteResponse)),
			leader.link.RequestVote(to.ID, to.Address, &raft.RequestVoteRequest{RPCHeader: header, Term: 1}, new(raft.RequestVoteResponse))
	}
	abstains := func() {
		t.Helper()
		if preVote, vote := ask(); preVote == nil || vote == nil {
			t.Fatalf("the new node answers a candidate: %v, %v", preVote, vote)
		}
	}
	fresh := wipe(t, nodes, 2)
	abstains()
	// It is sent the log that was meant for the old voter, which names only that one.
	_, revision := addOne(t, nodes)
	eventually(t, "it has the log", func() bool { addOne(t, nodes); return fresh.machine.visible.Load() >= uint64(revision) })
	abstains()
	fresh = nodes.reopen(t, 2, fresh.link, func(config *Config) { config.Join = false })
	abstains()

	must(t, leader.AddVoter(t.Context(), fresh.self))
	must(t, errors.Join(ask()))
}

func TestRemovedNodeDoesNotApplyAgain(t *testing.T) {
	nodes := steadyCluster(t, 3)
	joined := wipe(t, nodes, 2)
	must(t, nodes[0].AddVoter(t.Context(), joined.self))
	eventually(t, "it has its vote", func() bool { return !joined.NeedsAdding() })
	for i := 2; i > 0; i-- {
		must(t, nodes[0].Remove(t.Context(), nodes[i].self.Address))
		eventually(t, "it hears of its removal", func() bool { return !nodes[i].isMember() })
		expect(t, "it applies", nodes[i].NeedsAdding(), false)
		expect(t, "it applies after a restart", nodes.reopen(t, i, nodes[i].link, func(*Config) {}).NeedsAdding(), false)
	}
}

func TestNodeWhoseVoteWasUndoneAppliesAgain(t *testing.T) {
	nodes := steadyCluster(t, 3)
	must(t, nodes[0].raft.DemoteVoter(nodes[2].self.ID, 0, 0).Error())
	eventually(t, "it has no vote", func() bool { return len(nodes[2].voters()) == 2 })
	expect(t, "it applies", nodes[2].NeedsAdding(), true)
}

func TestVoterIsFollowedToItsNewAddress(t *testing.T) {
	nodes := steadyCluster(t, 3)
	nodes[2].awaitRevision(t, kvtest.Put(t, nodes, "key", "value"))
	moved := nodes.reopen(t, 2, newWiring(t), func(*Config) {})
	expect(t, "it applies", moved.NeedsAdding(), true)
	must(t, nodes[0].AddVoter(t.Context(), moved.self))
	expectVoters(t, nodes[0], nodes...)
	eventually(t, "it stops applying", func() bool { return !moved.NeedsAdding() })
	_, revision := addOne(t, nodes.isolate(nodes[1]))
	moved.awaitRevision(t, revision)
}

func TestAPeerThatAnswersIsNotSilentWhateverAnEarlierLeadershipFound(t *testing.T) {
	t.Parallel()
	nodes := steadyCluster(t, 2)
	addOne(t, nodes[0].Store)
	nodes[0].transport.contact.silent.Store(nodes[1].self.ID, nil)
	eventually(t, "the peer is heard", func() bool {
		addOne(t, nodes[0].Store)
		return len(nodes[0].Silent()) == 0
	})
}
