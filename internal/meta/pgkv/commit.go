package pgkv

import (
	"context"
	"runtime"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const (
	maxGroupCalls = 256
	// A group takes no more calls once it has this many bytes.
	fullGroupBytes = 1 << 20
	// timePerByte is added to the timeout, so that the largest commit has time.
	timePerByte = 4 * time.Microsecond
	// sharedAttempts is how often a group may be rolled back before it locks all
	// shards.
	sharedAttempts = 2
)

// A call is a Commit that waits for its group.
type call struct {
	txn       kv.Txn
	sizeBytes int
	began     time.Time
	abandoned <-chan struct{}
	reply     chan callResult
}

type callResult struct {
	revision kv.Revision
	err      error
}

// Commit implements kv.Store. The commits that arrive while one SQL transaction
// is under way share the next, which takes two round trips.
func (s *Store) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	c, err := newCall(ctx, txn)
	if err != nil {
		return 0, err
	}
	for queue := s.calls; ; {
		select {
		case queue <- c:
			queue = nil
		case result := <-c.reply:
			return result.revision, result.err
		case <-ctx.Done():
			return 0, s.classify(ctx, ctx.Err())
		case <-s.lifetime.Done():
			return 0, unavailable(errClosed)
		}
	}
}

// newCall copies the transaction, since its caller may leave while it is in use.
func newCall(ctx context.Context, txn *kv.Txn) (*call, error) {
	if err := txn.Validate(); err != nil {
		return nil, err
	}
	encoded := txn.Append(nil)
	c := &call{sizeBytes: len(encoded), began: time.Now(), abandoned: ctx.Done(), reply: make(chan callResult, 1)}
	_, err := c.txn.Decode(encoded)
	return c, err
}

func (s *Store) commitCalls() {
	var failure error
	for {
		select {
		case <-s.lifetime.Done():
			return
		case first := <-s.calls:
			// Callers that are ready to run get the chance to join.
			runtime.Gosched()
			group, sizeBytes := s.gather(first, failure)
			if len(group) > 0 {
				failure = s.serve(group, s.timeout+time.Duration(sizeBytes)*timePerByte)
			}
		}
	}
}

// gather collects the queued calls whose callers still wait. If the last group
// failed, calls that have already waited a whole timeout fail with the same
// error. Otherwise a long queue would wait one timeout for each group.
func (s *Store) gather(next *call, failure error) (group []*call, sizeBytes int) {
	for {
		select {
		case <-next.abandoned:
		default:
			if failure != nil && time.Since(next.began) >= s.timeout {
				next.reply <- callResult{err: failure}
				break
			}
			group, sizeBytes = append(group, next), sizeBytes+next.sizeBytes
		}
		if len(s.calls) == 0 || len(group) == maxGroupCalls || sizeBytes >= fullGroupBytes {
			return group, sizeBytes
		}
		next = <-s.calls
	}
}

func (s *Store) serve(group []*call, timeout time.Duration) error {
	txns := make([]*kv.Txn, len(group))
	for i, c := range group {
		txns[i] = &c.txn
	}
	var done *round
	attempts := 0
	err := s.transact(s.lifetime, s.writers, timeout, func(ctx context.Context, conn *pgx.Conn) (err error) {
		attempts++
		if done, err = decide(ctx, conn, s.shardsToLock(attempts), txns); err != nil {
			return err
		}
		return done.commit(ctx, conn)
	})
	if err != nil {
		for _, c := range group {
			c.reply <- callResult{err: err}
		}
		return err
	}
	s.groups++
	if s.groups%groupsPerShard == 0 {
		s.shard = (s.shard + 1) % shards
	}
	s.askToTidy(done.found.floor, done.clock)
	for i, c := range group {
		c.reply <- done.results[i]
	}
	return nil
}

// shardsToLock returns the shards to lock in an attempt. After a failure it picks
// another shard, since another process may be using this one.
func (s *Store) shardsToLock(attempt int) shardLock {
	if attempt > sharedAttempts {
		return allShards()
	}
	if attempt > 1 {
		s.shard = randomShard()
	}
	return oneShard(s.shard)
}
