package raftkv

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

// Election timeouts. No test lasts long enough for a patient node to act on one.
const (
	eager   = 300 * time.Millisecond
	patient = time.Hour
)

type node struct {
	*Store
	config Config
	link   *wiring
	disk   disk
}

type cluster []*node

func newNodes(t *testing.T, count int, changes ...func(*node)) (nodes cluster, peers []Peer) {
	for i := range count {
		n := &node{link: newWiring(t), config: Config{Dir: t.TempDir(), NodeID: raft.ServerID(fmt.Sprint(i + 1)), ElectionTimeout: eager}}
		for _, change := range changes {
			change(n)
		}
		nodes, peers = append(nodes, n), append(peers, Peer{n.config.NodeID, n.link.LocalAddr()})
	}
	nodes.connect()
	return nodes, peers
}

// newCluster starts three voters, and has the first stand for election.
func newCluster(t *testing.T, firstTimeout, othersTimeout time.Duration, changes ...func(*node)) cluster {
	nodes, peers := newNodes(t, 3, changes...)
	for i, timeout := range []time.Duration{firstTimeout, othersTimeout, othersTimeout} {
		nodes[i].config.Peers, nodes[i].config.ElectionTimeout = peers, timeout
		nodes[i].open(t)
		if i == 0 {
			must(t, nodes[0].campaign())
		}
	}
	return nodes
}

func (n *node) open(t *testing.T) {
	n.link.plugIn()
	n.config.Transport = n.link
	n.Store = openStore(t, n.config, n.disk.tuning())
}

func (c cluster) connect() {
	for _, from := range c {
		for _, to := range c {
			from.link.reaches.Store(to.link.LocalAddr(), everything)
		}
	}
}

// isolate cuts a node off, and returns the rest.
func (c cluster) isolate(lone *node) cluster {
	lone.link.reaches.Clear()
	for _, other := range c {
		other.link.reaches.Store(lone.link.LocalAddr(), nothing)
	}
	return c.without(lone)
}

func (c cluster) without(lone *node) cluster {
	return slices.DeleteFunc(slices.Clone(c), func(other *node) bool { return other == lone })
}

// onLeader repeats a call on each node in turn until one serves it, as a client would.
func (c cluster) onLeader(call func(*node) error) (err error) {
	deadline, poll := time.Now().Add(30*time.Second), time.Tick(2*time.Millisecond)
	for i := 0; ; i++ {
		err = call(c[i%len(c)])
		if !errors.Is(err, base.ErrUnavailable) || time.Now().After(deadline) {
			return err
		}
		if i%len(c) == len(c)-1 {
			<-poll
		}
	}
}

func (c cluster) Read(ctx context.Context, query kv.Query) (result kv.Result, err error) {
	err = c.onLeader(func(n *node) (err error) { result, err = n.Read(ctx, query); return err })
	return result, err
}

func (c cluster) Commit(ctx context.Context, txn *kv.Txn) (revision kv.Revision, err error) {
	err = c.onLeader(func(n *node) (err error) { revision, err = n.Commit(ctx, txn); return err })
	return revision, err
}

func (c cluster) leader(t *testing.T) (leader *node) {
	t.Helper()
	must(t, c.onLeader(func(n *node) error { _, err := n.Read(t.Context(), kv.Query{}); leader = n; return err }))
	return leader
}

func (c cluster) follower(t *testing.T) *node {
	return c[(slices.Index(c, c.leader(t))+1)%len(c)]
}

func (n *node) awaitRevision(t *testing.T, revision kv.Revision) {
	t.Helper()
	eventually(t, "a node catches up", func() bool { return n.machine.visible.Load() >= uint64(revision) })
}

func TestThreeVotersKeepTheContract(t *testing.T) {
	kvtest.Run(t, func(t *testing.T) kv.Store { return newCluster(t, patient, patient) })
}

func TestFollowerNamesTheLeader(t *testing.T) {
	nodes := newCluster(t, eager, eager)
	txn := kvtest.Begin(t, nodes)
	eventually(t, "a follower's errors name the leader", func() bool {
		leader, follower := nodes.leader(t), nodes.follower(t)
		_, readErr := follower.Read(t.Context(), kv.Query{})
		_, commitErr := follower.Commit(t.Context(), txn)
		return !slices.ContainsFunc([]error{readErr, commitErr}, func(err error) bool {
			notLeader, ok := errors.AsType[*base.NotLeaderError](err)
			return !ok || notLeader.Leader != string(leader.self.Address) || !errors.Is(err, base.ErrUnavailable)
		})
	})
}

func TestRetryAfterFailoverAppliesOnce(t *testing.T) {
	nodes := newCluster(t, eager, eager)
	txn := kvtest.Begin(t, nodes)
	txn.Add([]byte("count"), 1)
	old := nodes.leader(t)
	before := old.raft.LastIndex()
	old.link.deaf.Store(true)
	failed := make(chan error, 1)
	go func() { _, err := old.Commit(t.Context(), txn); failed <- err }()
	eventually(t, "every node has the entry", func() bool {
		return !slices.ContainsFunc(nodes, func(n *node) bool { return n.raft.LastIndex() == before })
	})
	rest := nodes.isolate(old)
	expectError(t, <-failed, base.ErrUnavailable)

	expect(t, "the counter after failover", kvtest.Counter(t, rest, "count"), 1)
	revision := kvtest.Commit(t, rest, txn)
	expect(t, "the retry's revision", revision, txn.Base+1)
	expect(t, "the counter after the retry", kvtest.Counter(t, rest, "count"), 1)
}

func TestDeposedLeaderServesNoStaleRead(t *testing.T) {
	nodes := newCluster(t, patient, eager)
	kvtest.Put(t, nodes, "key", "old")
	old := nodes.leader(t)
	term := old.ledTerm.Load()
	rest := nodes.isolate(old)
	kvtest.Put(t, rest, "key", "new")

	// It still believes that it leads, and only asking its peers can tell it otherwise.
	_, err := old.Read(t.Context(), kv.Query{})
	expectError(t, err, base.ErrUnavailable)
	nodes.connect()
	expect(t, "a peer accepts the old term", old.probe(rest.leader(t).self, term, position{}), false)
	expect(t, "the value", string(kvtest.Get(t, nodes, "key").Value), "new")
}

func TestFarBehindFollowerCatchesUpFromASnapshot(t *testing.T) {
	nodes := newCluster(t, eager, eager)
	behind := nodes.follower(t)
	behind.awaitRevision(t, kvtest.Put(t, nodes, "doomed", ""))
	rest := nodes.isolate(behind)
	removal := kvtest.Begin(t, rest)
	removal.Delete([]byte("doomed"))
	removed := kvtest.Commit(t, rest, removal)
	for range 3 {
		_, revision := addOne(t, rest)
		for _, node := range rest {
			node.awaitRevision(t, revision)
			must(t, node.compactLog())
		}
	}
	nodes.connect()
	eventually(t, "a snapshot is sent", func() bool {
		return rest[0].link.snapshotsSent.Load()+rest[1].link.snapshotsSent.Load() > 0
	})
	_, revision := addOne(t, nodes)
	behind.awaitRevision(t, revision)

	must(t, behind.Close())
	behind.open(t)
	nodes.connect()
	eventually(t, "it leads", func() bool {
		leader := nodes.leader(t)
		if leader != behind {
			_ = leader.raft.LeadershipTransferToServer(behind.self.ID, behind.self.Address).Error() // It is tried again.
		}
		return leader == behind
	})
	expect(t, "the deleted key exists", kvtest.Get(t, nodes, "doomed").Exists(), false)
	expect(t, "the counter", kvtest.Counter(t, nodes, "count"), 4)
	expect(t, "a retry's revision", kvtest.Commit(t, nodes, removal), removed)
}

func TestSoleVoterGainsPeersWithItsDataInPlace(t *testing.T) {
	nodes, peers := newNodes(t, 3)
	first := nodes[0]
	useStore(t, useStore(t, useStore(t, first.config.Dir)))
	first.open(t)

	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	expectError(t, first.AddVoter(ctx, Peer{"absent", "nowhere"}), context.DeadlineExceeded)
	addOne(t, first)

	for i, joiner := range nodes[1:] {
		joiner.config.Join = true
		joiner.open(t)
		must(t, nodes[:i+2].onLeader(func(n *node) error {
			if n == joiner {
				return base.ErrUnavailable
			}
			return n.AddVoter(t.Context(), peers[i+1])
		}))
	}
	expect(t, "the voters", fmt.Sprint(nodes.leader(t).voters()), fmt.Sprint(peers))
	_, revision := addOne(t, nodes)
	nodes[1].awaitRevision(t, revision)
	nodes[2].awaitRevision(t, revision)
	rest := nodes.isolate(first)
	_, err := first.Read(t.Context(), kv.Query{})
	expectError(t, err, base.ErrUnavailable)
	expect(t, "the counter without the first node", kvtest.Counter(t, rest, "count"), 5)

	must(t, first.Close())
	expect(t, "it opens without a transport", openError(Config{Dir: first.config.Dir}) == nil, false)
}
