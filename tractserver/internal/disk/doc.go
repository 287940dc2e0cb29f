// Package disk stores tracts on a block device, or in one file used as one.
//
// A tract's bytes go to free blocks, a journal record points to them, and one
// flush covers both. One goroutine, the committer, writes the journal and changes
// the index, so the index holds only what is durable. Every call to the device is
// timed, and callers can stop waiting for a call that hangs.
// docs/internals/disk-format.md has the format and its invariants.
//
// # Files
//
//   - Operations: disk.go, write.go, read.go, read_context.go, delete.go,
//     records.go (named values), flags.go, bad_tracts.go.
//   - Committing: committer.go, batch.go, checkpoint.go, journal_space.go,
//     release.go (freeing blocks).
//   - Opening and closing: open.go, recover.go, retry_reader.go, claim.go,
//     close.go.
//   - Devices that fail or hang: monitored_device.go, lane.go.
//   - Devices that are not yet disks: blank.go, inspect.go, wipe.go.
//
// Subpackages hold the encodings (format), the journal, the index, the block
// allocator (space), the system calls (device) and a device for tests (fake).
package disk
