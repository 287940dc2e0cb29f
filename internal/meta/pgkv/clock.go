package pgkv

import (
	"math/rand/v2"

	"github.com/jackc/pgx/v5"
)

// The clock is a Lamport clock spread over several rows, the shards, so that no
// row is written by every commit. Its time is their maximum. A revision is
// tick*shards + shard, and is issued under the lock of that shard's row, so it
// is unique.
const shards = 16

// groupsPerShard is how many groups a process commits in one shard before it
// moves to the next. While any snapshot is open, PostgreSQL keeps every old
// version of a clock or counter row, and a commit must skip over those of its
// shard.
const groupsPerShard = 256

const (
	// selectClock reads the time from the outcomes, since the clock's rows may
	// have many dead versions. Every commit that moves the clock stores an
	// outcome at the new time, and the newest outcomes are never deleted.
	selectClock = `SELECT coalesce(max(revision), 1) FROM flatstore_outcomes`
	lockClock   = `SELECT revision FROM flatstore_clock WHERE shard BETWEEN $1 AND $2 ORDER BY shard FOR UPDATE`
	updateClock = `UPDATE flatstore_clock SET revision = $3 WHERE shard BETWEEN $1 AND $2`
)

// stallLimits keeps a process that stalls from holding up the others. It also
// bounds how stale the clock's time is when a commit lands, which the catalog's
// grace periods must allow for.
const stallLimits = `
	SELECT set_config('idle_in_transaction_session_timeout', '5s', true), set_config('lock_timeout', '5s', true)`

func randomShard() int64 { return rand.Int64N(shards) }

func nextRevision(after, shard int64) int64 { return (after/shards+1)*shards + shard }

// A shardLock is the range of clock shards that a commit locks. The commit issues
// revisions, and adds to counters, in the first of them.
//
// A commit that locks one shard is SERIALIZABLE, and runs alongside others.
// PostgreSQL may roll it back any number of times, since it tracks reads only
// by page or by table. A commit that locks all shards runs alone and cannot
// starve: other commits have either finished, or fail on finding their shard's
// row rewritten.
type shardLock struct{ first, last int64 }

func oneShard(shard int64) shardLock { return shardLock{shard, shard} }

func allShards() shardLock { return shardLock{0, shards - 1} }

// queueBegin begins the transaction, and raises *clock to the clock's time.
func (h shardLock) queueBegin(batch *pgx.Batch, conn *pgx.Conn, clock *int64) {
	var revision int64
	raise := func() { *clock = max(*clock, revision) }
	// Under READ COMMITTED a statement sees what was committed while the locks were awaited.
	queueBegin(batch, conn, "READ COMMITTED")
	if h != allShards() {
		// To read the other shards serializably would conflict with every other commit.
		queueRows(batch, selectClock, nil, []any{&revision}, raise)
		batch.Queue("COMMIT")
		queueBegin(batch, conn, "SERIALIZABLE")
	}
	batch.Queue(stallLimits)
	queueRows(batch, lockClock, []any{h.first, h.last}, []any{&revision}, raise)
}

func (h shardLock) queueAdvance(batch *pgx.Batch, revision int64) {
	batch.Queue(updateClock, h.first, h.last, revision)
}
