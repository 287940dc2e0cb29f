package raftkv

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A Store is one node of a replicated key-value store. Only the leader serves;
// the others return a *base.NotLeaderError, after which a commit may still be applied.
type Store struct {
	logger    *zap.Logger
	self      Peer
	transport *transport
	networked bool

	electionTimeout, stallTimeout time.Duration

	dir       *directory
	diskUsage func(path string) (vfs.DiskUsage, error)
	log       *raftLog
	machine   *machine
	snapshots *snapshots
	raft      *raft.Raft
	dumps     dumps
	readers   readers
	// compacting is held during a compaction. It guards segments, the parts of the
	// log that earlier compactions have spared.
	compacting sync.Mutex
	segments   []logSegment

	// The watchdog reads diskHealth, and sets stalled (the disk hangs) and condition.
	diskHealth *diskHealth
	stalled    atomic.Bool
	condition  atomic.Pointer[condition]

	commits, confirmations batcher
	// sole means that no other node has a vote, so none can have taken over.
	sole atomic.Bool
	// ledTerm is the last term in which this node applied an entry of its own.
	ledTerm atomic.Uint64
	// removing is held from counting the voters that would stay to removing one.
	removing sync.Mutex
	// probeTurns allows one probe at a time to each peer. Only the goroutine that
	// serves confirmations uses the map.
	probeTurns map[raft.ServerID]chan struct{}

	// ctx ends when Close begins. Callers hold closeMutex to keep Pebble open.
	ctx                      context.Context
	cancel                   context.CancelFunc
	closeMutex               sync.RWMutex
	closeOnce                sync.Once
	closeErr                 error
	workers, probes, changes sync.WaitGroup
}

var _ kv.Store = (*Store)(nil)

// Read implements kv.Store.
func (s *Store) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if err := query.Validate(); err != nil {
		return kv.Result{}, err
	}
	if err := ctx.Err(); err != nil {
		return kv.Result{}, err
	}
	if !s.sole.Load() {
		if err := s.confirmations.call(ctx, nil).err; err != nil {
			return kv.Result{}, err
		}
	}
	if err := s.enter(); err != nil {
		return kv.Result{}, err
	}
	defer s.leave()
	result, answered, err := s.machine.readMemory(query)
	if !answered {
		own := cloneQuery(query)
		result, err = fromDisk(s, func() (kv.Result, error) { return s.machine.read(own) })
	}
	result.LowOnSpace = s.diskHealth.space.last().severity() == outOfSpace
	return result, err
}

// Commit implements kv.Store. It keeps no reference to txn.
func (s *Store) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	if err := txn.Validate(); err != nil {
		return 0, err
	}
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	result := s.commits.call(ctx, txn.Append(nil))
	return result.revision, result.err
}

func (s *Store) serveCommits(calls []call) {
	results, err := s.propose(calls)
	if err != nil {
		replyToAll(calls, err)
		return
	}
	for i, call := range calls {
		call.reply <- results[i]
	}
}

func (s *Store) serveConfirmations(calls []call) { replyToAll(calls, s.confirmLeadership()) }

// propose puts the calls' transactions in one log entry, and waits until this
// node has applied it.
func (s *Store) propose(calls []call) ([]callResult, error) {
	if err := s.machine.err(); err != nil {
		return nil, err
	}
	future := s.raft.Apply(encodeEntry(calls), 0)
	if err := future.Error(); err != nil {
		return nil, s.raftError(err)
	}
	result := future.Response().(applyResult)
	if result.err == nil {
		s.ledTerm.Store(result.term)
	}
	return result.results, result.err
}

// Err returns why the node can apply no more commits, if it cannot. It should
// then be closed, so that another can lead.
func (s *Store) Err() error {
	err := s.machine.err()
	if errors.Is(err, base.ErrCorrupt) {
		return advisedError{err, s.repairAdvice()}
	}
	return err
}
