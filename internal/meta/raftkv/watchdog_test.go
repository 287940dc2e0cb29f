package raftkv

import (
	"errors"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

// hasty is a stall timeout. A loaded machine may reach it by itself, so callers try again.
const hasty = 300 * time.Millisecond

func beHasty(n *node) { n.config.StallTimeout = hasty }

// soleVoter has a key in a table, and nothing in memory.
func soleVoter(t *testing.T) *node {
	n := &node{config: Config{Dir: t.TempDir()}}
	store := openStore(t, n.config, defaultTuning())
	kvtest.Put(t, store, "cold", "value")
	must(t, store.Close())
	beHasty(n)
	n.Store = openStore(t, n.config, n.disk.tuning())
	return n
}

// expectUnavailable fails if a call succeeds, or never returns.
func expectUnavailable(t *testing.T, call func() error) {
	t.Helper()
	ended := make(chan error, 1)
	go func() { ended <- call() }()
	eventually(t, "the call returns", func() bool { return len(ended) > 0 })
	expectError(t, <-ended, base.ErrUnavailable)
}

func (n *node) committing(t *testing.T, txn *kv.Txn) func() error {
	return func() error { _, err := n.Commit(t.Context(), txn); return err }
}

func TestStuckLeaderGivesWayAndRejoins(t *testing.T) {
	for name, hang := range map[string]func(*testing.T, *node) (thaw func()){
		"append": func(t *testing.T, n *node) func() { return n.disk.writes.shut(t) },
		"apply": func(t *testing.T, n *node) func() {
			n.machine.recordCache.mu.RLock()
			thaw := sync.OnceFunc(n.machine.recordCache.mu.RUnlock)
			t.Cleanup(thaw)
			return thaw
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nodes := newCluster(t, eager, eager, beHasty)
			txn := kvtest.Begin(t, nodes)
			txn.Add([]byte("count"), 1)
			stuck := nodes.leader(t)
			rest := nodes.without(stuck)
			thaw := hang(t, stuck)
			expectUnavailable(t, stuck.committing(t, txn))

			revision := kvtest.Commit(t, rest, txn)
			awaitTrouble(t, rest.leading(t), stuck.self, "has not answered")
			eventually(t, "it sends its callers elsewhere", func() bool {
				_, err := stuck.Read(t.Context(), kv.Query{})
				_, elsewhere := errors.AsType[*base.NotLeaderError](err)
				return elsewhere
			})
			to := rest[0].self
			expectError(t, stuck.transport.RequestPreVote(to.ID, to.Address, new(raft.RequestPreVoteRequest), new(raft.RequestPreVoteResponse)), errMuted)
			expectError(t, stuck.transport.RequestVote(to.ID, to.Address, new(raft.RequestVoteRequest), new(raft.RequestVoteResponse)), errMuted)

			thaw()
			stuck.awaitRevision(t, revision)
			awaitWell(t, nodes.leading(t))
			addOne(t, nodes.isolate(rest[0]))
			expect(t, "the counter", kvtest.Counter(t, nodes, "count"), 2)
		})
	}
}

func TestCallsFailWhileTheFollowersDisksHang(t *testing.T) {
	t.Parallel()
	// The follower would say nothing for long, like one of an older release.
	nodes := steadyCluster(t, 2, func(n *node) {
		if n.config.NodeID == "1" {
			beHasty(n)
		}
	})
	leader, hung := nodes[0], nodes[1]
	txn := kvtest.Begin(t, nodes)
	thaw := hung.disk.writes.shut(t)
	eventually(t, "an entry reaches the follower", func() bool {
		expectUnavailable(t, leader.committing(t, txn))
		return hung.disk.writes.waiting.Load() > 0
	})
	awaitTrouble(t, nodes.leading(t), hung.self, "has stored no change")
	expect(t, "silent voters", len(leader.Silent()), 0)
	expectUnavailable(t, func() error { return leader.AddVoter(t.Context(), Peer{"absent", "nowhere"}) })

	thaw()
	kvtest.Commit(t, nodes, txn)
	awaitWell(t, nodes.leading(t))
}

func TestSoleVoterFailsCommitsWhileItsDiskHangs(t *testing.T) {
	t.Parallel()
	n := soleVoter(t)
	txn := kvtest.Begin(t, cluster{n})
	txn.Add([]byte("count"), 1)
	thaw := n.disk.writes.shut(t)
	expectUnavailable(t, n.committing(t, txn))
	awaitTrouble(t, n.itself, n.self, "has not answered")
	expect(t, "a read meanwhile", string(kvtest.Get(t, cluster{n}, "cold").Value), "value")

	thaw()
	kvtest.Commit(t, cluster{n}, txn)
	expect(t, "the counter", kvtest.Counter(t, cluster{n}, "count"), 1)
	awaitWell(t, n.itself)
}

func TestReadsThatHangAreGivenUp(t *testing.T) {
	t.Parallel()
	n := soleVoter(t)
	kvtest.Put(t, cluster{n}, "large", string(make([]byte, 64<<10)))
	must(t, n.compactLog())
	thaw := n.disk.reads.shut(t)
	expectUnavailable(t, func() error {
		_, err := n.Read(t.Context(), kv.Query{Keys: [][]byte{[]byte("large")}})
		return err
	})
	expectUnavailable(t, func() error { _, _, err := n.DumpPage(t.Context(), nil); return err })
	thaw()
	expect(t, "the value's length", len(kvtest.Get(t, cluster{n}, "large").Value), 64<<10)
}

func TestCloseDoesNotWaitForAHungDisk(t *testing.T) {
	t.Parallel()
	n := &node{config: Config{Dir: t.TempDir(), StallTimeout: hasty}}
	var err error
	n.Store, err = open(n.config, n.disk.tuning())
	must(t, err)
	addOne(t, cluster{n})
	txn := kvtest.Begin(t, cluster{n})
	thaw := n.disk.writes.shut(t)
	eventually(t, "a write hangs", func() bool {
		expectUnavailable(t, n.committing(t, txn))
		return n.disk.writes.waiting.Load() > 0 && n.stalled.Load()
	})
	expectUnavailable(t, n.Close)
	expectError(t, openError(n.config), ErrInUse)

	thaw()
	eventually(t, "the directory is released", func() bool { return !errors.Is(openError(Config{Dir: n.config.Dir}), ErrInUse) })
	expect(t, "the counter", kvtest.Counter(t, openStore(t, Config{Dir: n.config.Dir}, defaultTuning()), "count"), 1)
}

func TestStoreOutlivesAShortageOfDescriptors(t *testing.T) {
	t.Parallel()
	n := soleVoter(t)
	addOne(t, cluster{n})
	n.disk.fail(errorfs.OpCreate, syscall.EMFILE)
	cut := make(chan error, 1)
	go func() { cut <- n.compactLog() }()
	awaitTrouble(t, n.itself, n.self, "file descriptors")
	n.disk.fault.Store(nil)
	must(t, <-cut)
	must(t, n.Err())
	addOne(t, cluster{n})
}

func TestWatchTimesEachOperationByItself(t *testing.T) {
	w := newHangDetector()
	// A busy disk always has an operation under way.
	began := w.begin()
	for range 10 {
		expect(t, "a short operation is overdue", w.tick(3), false)
		next := w.begin()
		w.end(began)
		began = next
	}
	expect(t, "overdue in three ticks", [3]bool{w.tick(3), w.tick(3), w.tick(3)}, [3]bool{false, false, true})
	w.end(began)
	expect(t, "overdue after its end", w.tick(3), false)
}
