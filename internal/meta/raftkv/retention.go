package raftkv

import (
	"slices"
	"time"
)

const (
	// catchUpPatience is how long a follower may make no progress, and still have
	// the log kept for it. Raft pauses for up to 10 s after a failure.
	catchUpPatience = time.Minute
	// shippingAllowance is how many cuts may spare a log that waits to be shipped.
	// Past it, the copy needs a new snapshot. It is also the most cuts' worth that
	// is deleted at once, since commits wait for that.
	shippingAllowance = 64
	// logBytesPerByte allows for bbolt's half-filled pages, and leaves as much again free.
	logBytesPerByte = 4
)

// A stretch is the part of the log that was applied between two cuts.
type stretch struct {
	lastIndex uint64
	sizeBytes int64
}

// firstToKeep returns the first entry that a cut must spare, or 0 for none.
func (s *Store) firstToKeep(grownBytes int64) (uint64, error) {
	start, err := s.log.FirstIndex()
	if err != nil {
		return 0, err
	}
	s.stretches = slices.DeleteFunc(s.stretches, func(old stretch) bool { return old.lastIndex < start })
	s.stretches = append(s.stretches, stretch{s.raft.LastIndex(), grownBytes})

	wanted := slices.DeleteFunc(s.neededByFollowers(), func(index uint64) bool { return !s.hasRoomFrom(index) })
	excess := len(s.stretches) - shippingAllowance
	if excess > 1 {
		wanted = append(wanted, s.stretches[shippingAllowance].lastIndex)
	}
	unshipped, shipping, err := s.machine.firstUnshipped()
	if shipping && unshipped >= start && (excess <= 0 || unshipped >= s.stretches[excess-1].lastIndex) {
		wanted = append(wanted, unshipped)
	}
	if len(wanted) == 0 {
		return 0, err
	}
	return max(1, slices.Min(wanted)), err
}

// neededByFollowers returns the entry from which each follower that makes progress will go on.
func (s *Store) neededByFollowers() []uint64 {
	// A snapshot leaves this list only after its follower has been noted, so it is read first.
	needed := s.snapshots.preparing.indexes()
	for _, member := range s.members() {
		f, known := s.follower(member.ID)
		// While it installs a snapshot, its log does not move.
		installing := f.receiving && f.condition().Severity != stuck
		following := (f.answering || f.snapshotIndex != 0) && time.Since(f.progressed) < catchUpPatience
		if known && (installing || following) {
			needed = append(needed, max(f.lastIndex, f.snapshotIndex))
		}
	}
	return needed
}

func (s *Store) hasRoomFrom(index uint64) bool {
	var keptBytes int64
	for _, part := range s.stretches {
		if part.lastIndex >= index {
			keptBytes += part.sizeBytes
		}
	}
	return uint64(keptBytes)*logBytesPerByte <= s.vitals.space.last().spareBytes()
}
