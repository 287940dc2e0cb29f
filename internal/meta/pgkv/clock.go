package pgkv

import (
	"math/rand/v2"

	"github.com/jackc/pgx/v5"
)

// The clock is a Lamport clock in several rows, so that no row is written by
// every commit. Its time is their maximum. A revision is tick*shards + shard,
// and is issued under the lock of that shard's row, so it is unique.
const shards = 16

// groupsPerShard is how many groups a process commits in one shard before it moves
// to the next. While any snapshot is open, the server keeps every version of a row
// of the clock or of a counter, and a commit must pass over those of its shard.
const groupsPerShard = 256

const (
	// selectClock finds the time without the clock's rows, which may have many versions.
	// Every commit that moves the clock stores an outcome at the new time, and the newest are never deleted.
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

// A hold is the shards that a commit locks. It issues revisions, and adds to
// counters, in the first.
//
// A commit that holds one shard is serializable, and runs alongside others. The
// server may roll it back any number of times, since it tracks what was read only
// by page or by table. A commit that holds them all runs alone and cannot starve:
// its rivals have either finished, or fail on finding their row rewritten.
type hold struct{ first, last int64 }

func oneShard(shard int64) hold { return hold{shard, shard} }

func allShards() hold { return hold{0, shards - 1} }

// queueBegin begins the transaction, and raises *clock to the clock's time.
func (h hold) queueBegin(batch *pgx.Batch, conn *pgx.Conn, clock *int64) {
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

func (h hold) queueAdvance(batch *pgx.Batch, revision int64) {
	batch.Queue(updateClock, h.first, h.last, revision)
}
