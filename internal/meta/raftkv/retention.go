package raftkv

import (
	"slices"
	"time"
)

const (
	// catchUpTimeout is how long a follower may make no progress, and still have
	// the log kept for it. Raft pauses for up to 10 s after a failure.
	catchUpTimeout = time.Minute
	// maxUnshippedSegments is how many compactions may spare entries that the backup
	// has not copied yet. After that they are deleted, and the backup needs a new
	// snapshot. It also bounds how many segments one compaction deletes, since
	// commits wait for that.
	maxUnshippedSegments = 64
	// logBytesPerByte is the free space required for each byte of log that is
	// kept: twice for bbolt's half-filled pages, and twice again as a margin.
	logBytesPerByte = 4
)

// A logSegment is the part of the log that was applied between two compactions.
type logSegment struct {
	lastIndex uint64
	sizeBytes int64
}

// firstToKeep returns the first entry that a compaction must spare, for a
// follower or for the backup, or 0 for none.
func (s *Store) firstToKeep(grownBytes int64) (uint64, error) {
	start, err := s.log.FirstIndex()
	if err != nil {
		return 0, err
	}
	s.segments = slices.DeleteFunc(s.segments, func(old logSegment) bool { return old.lastIndex < start })
	s.segments = append(s.segments, logSegment{s.raft.LastIndex(), grownBytes})

	wanted := slices.DeleteFunc(s.neededByFollowers(), func(index uint64) bool { return !s.hasRoomFrom(index) })
	excess := len(s.segments) - maxUnshippedSegments
	if excess > 1 {
		wanted = append(wanted, s.segments[maxUnshippedSegments].lastIndex)
	}
	unshipped, shipping, err := s.machine.firstUnshipped()
	if shipping && unshipped >= start && (excess <= 0 || unshipped >= s.segments[excess-1].lastIndex) {
		wanted = append(wanted, unshipped)
	}
	if len(wanted) == 0 {
		return 0, err
	}
	return max(1, slices.Min(wanted)), err
}

// neededByFollowers returns, for each follower that is making progress, the
// index from which it still needs the log.
func (s *Store) neededByFollowers() []uint64 {
	// A snapshot leaves the preparing list only after its follower's record has
	// its index. Reading the list first means that no snapshot is missed.
	needed := s.snapshots.preparing.indexes()
	for _, member := range s.members() {
		f, known := s.follower(member.ID)
		// While it installs a snapshot, its log does not move.
		installing := f.receiving && f.condition().Severity != stuck
		following := (f.answering || f.snapshotIndex != 0) && time.Since(f.progressed) < catchUpTimeout
		if known && (installing || following) {
			needed = append(needed, max(f.lastIndex, f.snapshotIndex))
		}
	}
	return needed
}

func (s *Store) hasRoomFrom(index uint64) bool {
	var keptBytes int64
	for _, part := range s.segments {
		if part.lastIndex >= index {
			keptBytes += part.sizeBytes
		}
	}
	return uint64(keptBytes)*logBytesPerByte <= s.diskHealth.space.last().spareBytes()
}
