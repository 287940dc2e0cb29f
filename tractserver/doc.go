// Package tractserver serves the tracts of one disk, and keeps the disk in step
// with the cluster's tables. It copies the rows that it is given from other
// disks, drops the rows that it has left, and scrubs for corruption.
//
// # Files
//
//   - The API: server.go, device.go (checking and wiping devices), witness.go
//     (reading a disk for a catalog restore).
//   - Requests: disk_server.go, serve.go, mutable.go, traffic.go.
//   - The metaserver: heartbeat.go, adopt.go (moving to a new layout), lineage.go
//     and possible_loss.go (rollback and damage), stuck.go (work that keeps
//     failing).
//   - Filling a slot: fill.go, round.go, plan.go, listing.go, pace.go.
//   - Finding a good copy of one tract: copy.go, search.go, rebuild.go (erasure
//     decoding), mutable_repair.go, missing.go (when there is none).
//   - Leaving a row: drop.go, handover.go.
//   - Scrubbing: scrub.go.
//
// The storage engine is in internal/disk.
package tractserver
