package raftkv

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

func TestFullLeaderHandsOverOnlyToAVoterWithRoom(t *testing.T) {
	t.Parallel()
	nodes := steadyCluster(t, 3)
	leader, term := nodes[0], nodes[0].raft.CurrentTerm()
	leader.disk.leaveFree(maxWarningBytes - 1)
	awaitTrouble(t, nodes.leading(t), leader.self, "has only")

	// One that is nearly as full would soon hand the lead back.
	nodes[1].disk.leaveFree(maxReserveBytes + 1)
	nodes[2].disk.leaveFree(maxReserveBytes - 1)
	// A patient leader hears only the answers to its reads, and each of those needs just one.
	awaitReport := func(n *node, words string) {
		awaitTrouble(t, func() *Store { leader.probe(n.self, term, position{}); return leader.Store }, n.self, words)
	}
	awaitReport(nodes[1], "has only")
	awaitReport(nodes[2], "is full")
	leader.disk.leaveFree(maxReserveBytes - 1)
	awaitTrouble(t, leader.itself, leader.self, "is full")
	_, found := leader.successor(outOfSpace)
	expect(t, "there is an heir", found, false)
	result, err := leader.Read(t.Context(), kv.Query{})
	must(t, err)
	expect(t, "readers are told", result.LowOnSpace, true)

	nodes[2].disk.leaveFree(diskBytes / 2)
	eventually(t, "the voter with room leads", func() bool {
		leader.probe(nodes[2].self, term, position{})
		return nodes.leader(t) == nodes[2]
	})
	result, err = nodes.Read(t.Context(), kv.Query{})
	must(t, err)
	expect(t, "readers are told", result.LowOnSpace, false)
	expect(t, "the term", nodes[2].raft.CurrentTerm(), term+1)
}

// damageTable commits a key, and flips a byte of it in a table that has not been read.
func damageTable(t *testing.T, store kv.Store, n *node) (path string) {
	n.awaitRevision(t, kvtest.Put(t, store, "large", string(seeded.Bytes(1, 8<<10))))
	// With all in the last level, no compaction is about to replace the table.
	must(t, n.machine.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false))
	levels, err := n.machine.db.SSTables()
	must(t, err)
	largest := slices.MaxFunc(levels[len(levels)-1], func(a, b pebble.SSTableInfo) int { return cmp.Compare(a.Size, b.Size) })
	path = filepath.Join(n.config.Dir, stateName, largest.BackingSSTNum.String()+".sst")
	data, err := os.ReadFile(path)
	must(t, err)
	data[len(data)/2] ^= 1
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

func TestDamagedLeaderHandsOver(t *testing.T) {
	t.Parallel()
	nodes := steadyCluster(t, 3)
	sick := nodes[0]
	path := damageTable(t, nodes, sick)
	_, err := sick.Read(t.Context(), kv.Query{Keys: [][]byte{[]byte("large")}})
	expectError(t, err, base.ErrCorrupt)

	nodes.without(sick).leader(t)
	expect(t, "the key can be read", kvtest.Get(t, nodes, "large").Exists(), true)
	trouble := awaitTrouble(t, nodes.leading(t), sick.self, path)
	expect(t, "the advice names the directory", strings.Contains(trouble.Advice, sick.config.Dir), true)
}

func TestDamageThatOnlyACompactionMeetsIsReported(t *testing.T) {
	t.Parallel()
	n := soleVoter(t)
	path := damageTable(t, cluster{n}, n)
	// A table that overlaps no other would be moved, and not read.
	must(t, n.machine.db.Set(append([]byte{keySpace}, "large"...), make([]byte, numberBytes), pebble.NoSync))
	ctx, cancel := context.WithCancel(t.Context())
	var compacting sync.WaitGroup
	defer compacting.Wait()
	defer cancel()
	// It fails, or waits for ever behind one that Pebble has begun by itself.
	compacting.Go(func() { _ = n.machine.db.Compact(ctx, []byte{0}, []byte{0xff}, false) })
	trouble := awaitTrouble(t, n.itself, n.self, path)
	expect(t, "the advice is to restore", strings.Contains(trouble.Advice, "flatstore restore"), true)
	// With nobody to take over, it serves what it can.
	kvtest.Put(t, cluster{n}, "other", "value")
}

func TestDamageThatStopsTheStoreNamesTheNextStep(t *testing.T) {
	t.Parallel()
	n := soleVoter(t)
	damageTable(t, cluster{n}, n)
	txn := kvtest.Begin(t, cluster{n})
	txn.IfEmpty([]byte("large"))
	eventually(t, "the store stops", func() bool { return n.committing(t, txn)() != nil && n.Err() != nil })
	expectError(t, n.Err(), base.ErrCorrupt)
	expect(t, "the advice is to restore", strings.Contains(n.Err().Error(), "flatstore restore"), true)
}

func TestLeaderWhoseTablesKeepFailingHandsOver(t *testing.T) {
	t.Parallel()
	nodes := newCluster(t, eager, eager, beHasty)
	sick := nodes.leader(t)
	sick.awaitRevision(t, kvtest.Put(t, nodes, "large", string(make([]byte, 64<<10))))
	must(t, sick.machine.db.flush())
	sick.disk.fail(errorfs.OpFileReadAt, syscall.EIO)
	eventually(t, "the errors have lasted", func() bool {
		_, err := sick.machine.read(kv.Query{Keys: [][]byte{[]byte("large")}})
		return errors.Is(err, syscall.EIO) && sick.condition.Load().Severity == damaged
	})
	nodes.without(sick).leader(t)
	awaitTrouble(t, nodes.leading(t), sick.self, "input/output error")
}

func TestAnOlderReleasesAnswerIsNoReport(t *testing.T) {
	for _, address := range []string{"", "10.0.0.1:7000", "[::1]:7000", "7000"} {
		expect(t, "the condition at "+address, decodeCondition(address), condition{})
	}
}
