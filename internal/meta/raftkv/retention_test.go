package raftkv

import (
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const entriesPerCut = 4

// churn commits entries one by one, and cuts the log of the first node after every few.
func churn(t *testing.T, nodes cluster, cuts int) (revision kv.Revision) {
	for range cuts {
		for range entriesPerCut {
			_, revision = addOne(t, nodes)
		}
		must(t, nodes[0].compactLog())
	}
	return revision
}

// awaitingSnapshot returns a cluster whose last node is about to be sent one.
func awaitingSnapshot(t *testing.T) (nodes cluster, send func()) {
	nodes = steadyCluster(t, 3)
	leader, rest := nodes[0], nodes.isolate(nodes[2])
	eventually(t, "the log has left the follower behind", func() bool {
		churn(t, rest, 1)
		first, err := leader.log.FirstIndex()
		return err == nil && first > nodes[2].raft.LastIndex()+1
	})
	send = leader.link.snapshots.shut(t)
	nodes.connect()
	leader.link.snapshots.awaitVisitor(t)
	return nodes, send
}

func TestOneSnapshotIsEnoughHoweverMuchIsCommittedMeanwhile(t *testing.T) {
	t.Parallel()
	nodes, send := awaitingSnapshot(t)
	leader, behind := nodes[0], nodes[2]
	revision := churn(t, nodes, 20)
	awaitTrouble(t, leader.itself, behind.self, "copying the whole catalog")
	send()
	behind.awaitRevision(t, revision)
	// A snapshot is counted before the next entry is sent.
	_, revision = addOne(t, nodes)
	behind.awaitRevision(t, revision)
	expect(t, "snapshots sent", leader.link.snapshotsSent.Load(), 1)

	eventually(t, "the log is short again", func() bool {
		churn(t, nodes, 1)
		return logEntries(t, leader.Store) <= 3*entriesPerCut
	})
	awaitWell(t, nodes.leading(t))
}

func TestLogIsNotKeptWithoutRoom(t *testing.T) {
	t.Parallel()
	nodes, _ := awaitingSnapshot(t)
	nodes[0].disk.leaveFree(2 * maxReserveBytes)
	eventually(t, "the log is short", func() bool {
		churn(t, nodes, 4)
		return logEntries(t, nodes[0].Store) <= 3*entriesPerCut
	})
}

func TestLogIsKeptForAFollowerOnlyWhileItMakesProgress(t *testing.T) {
	t.Parallel()
	nodes := steadyCluster(t, 3)
	leader, hung := nodes[0], nodes[2]
	hung.awaitRevision(t, churn(t, nodes, 1))
	hung.disk.writes.shut(t)
	churn(t, nodes, 5)
	first, err := leader.log.FirstIndex()
	must(t, err)
	expect(t, "the log goes on from the follower's", first <= hung.raft.LastIndex(), true)

	eventually(t, "the log is short", func() bool {
		leader.transport.followers.update(hung.self.ID, leader.raft.CurrentTerm(), func(f *follower) {
			f.progressed = time.Now().Add(-catchUpTimeout)
		})
		churn(t, nodes, 1)
		return logEntries(t, leader.Store) <= 3*entriesPerCut
	})
}
