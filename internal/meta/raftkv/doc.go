// Package raftkv is a kv.Store replicated by Raft (hashicorp/raft). Its state is
// in Pebble, and its log is in bbolt and a small file, the tail.
// docs/internals/metaserver-format.md has the stored format and the invariants.
//
// # Why the log has its own tail file
//
// Every commit waits for its log entry to be durable. Raft's usual log store,
// raft-boltdb, is a copy-on-write B-tree: a batch costs about six writes and two
// syncs. Appending the batch to the tail file costs one write and one sync. The
// tail is only a write buffer of 4 MiB. When it fills, or the log is compacted,
// the entries that are still needed move to bbolt in one transaction. bbolt also
// holds the term and the vote, and does all random access and deletion.
//
// # Files
//
//   - Starting and stopping: config.go, memory.go, open.go, close.go,
//     directory.go, directory_format.go, recovery.go.
//   - Reads and commits: store.go, batcher.go (group commit), leadership.go (no
//     stale reads), readers.go, errors.go.
//   - The log: log.go, tail.go, bolt.go, entry.go, compaction.go, retention.go.
//   - The state: machine.go and update.go apply entries, outcomes.go makes
//     retries idempotent, and lookup.go, record_cache.go, cursor.go and page.go
//     answer queries. keyspace.go, database.go and cache.go set up Pebble.
//   - Snapshots: snapshots.go, snapshots_incoming.go, stream.go, install.go.
//   - Peers: members.go, join.go, transport.go, inbound.go, followers.go,
//     contact.go.
//   - Health: watchdog.go, hang.go and files.go detect a hung disk. damage.go,
//     space.go and failure.go record other faults, condition.go and troubles.go
//     report them, and handover.go moves leadership to a healthier node.
//   - Backup and export: ship.go, builder.go, dump.go.
package raftkv
