package catalog

import (
	"fmt"
	"time"
)

// A LockMode says who may lift a retention. The numbers are stored.
type LockMode uint8

// The modes. Zero is no retention.
const (
	// Governance yields to those who have the right to bypass it.
	Governance LockMode = 1
	// Compliance yields to nobody.
	Compliance LockMode = 2
)

// A Hold is the state of a legal hold. The numbers are stored.
type Hold uint8

// The states. Zero means that it was never set.
const (
	HoldOff Hold = 1
	HoldOn  Hold = 2
)

// A Lock keeps a version from being removed.
type Lock struct {
	Mode  LockMode
	Until time.Time
	Hold  Hold
}

// Locks reports whether the version cannot be removed at that time without a bypass.
func (l Lock) Locks(at time.Time) bool { return l.checkRemoval(at, false) != nil }

func (l Lock) checkRemoval(at time.Time, bypassGovernance bool) error {
	if l.Hold == HoldOn {
		return fmt.Errorf("%w by a legal hold", ErrLocked)
	}
	return l.checkRetention(at, bypassGovernance)
}

func (l Lock) checkRetention(at time.Time, bypassGovernance bool) error {
	if l.Mode == 0 || !at.Before(l.Until) || l.Mode == Governance && bypassGovernance {
		return nil
	}
	return fmt.Errorf("%w until %s", ErrLocked, l.Until.Format(time.RFC3339))
}

// checkChange allows a retention to be extended in the same mode. Any other
// change is allowed only if a removal would be.
func (l Lock) checkChange(next Lock, at time.Time, bypassGovernance bool) error {
	if next.Mode == l.Mode && !next.Until.Before(l.Until) {
		return nil
	}
	return l.checkRetention(at, bypassGovernance)
}

// LockSettings are a bucket's. Mode, with Days or Years, is the retention of new
// versions that state none.
type LockSettings struct {
	Enabled     bool
	Mode        LockMode
	Days, Years int
}

func (s LockSettings) allow(lock Lock) error {
	if !s.Enabled && lock != (Lock{}) {
		return ErrNoLocking
	}
	return nil
}

// apply gives a new version the default retention.
func (s LockSettings) apply(lock *Lock, created time.Time) error {
	if err := s.allow(*lock); err != nil {
		return err
	}
	if lock.Mode == 0 && s.Mode != 0 {
		lock.Mode, lock.Until = s.Mode, created.AddDate(s.Years, 0, s.Days)
	}
	return nil
}
