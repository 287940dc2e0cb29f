package lifecycle

import (
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// A version that will expire within keepHotWithin of its packing time is left in the
// hot tier: packing it would be wasted work.
const keepHotWithin = 7 * day

type verb uint8

const (
	keep verb = iota
	// expire deletes a key as a client would that names no version.
	expire
	// remove deletes a version for good.
	remove
	transition
	spare
)

// An action is what is to be done with a version today.
type action struct {
	verb verb
	// class is that of a transition.
	class string
	// until is when a version that is left hot will be removed.
	until time.Time
}

// A planner chooses actions. It does no I/O.
type planner struct {
	rules      *Configuration
	versioning catalog.Versioning
	now        time.Time
	// warmAfter is the age at which blobs are packed.
	warmAfter time.Duration
}

// plan has S3's order: removal for good comes before a transition, and that before a new marker.
func (p planner) plan(v version) action {
	if v.Marker {
		if v.alone && p.rules.markerExpiry(v.Object).by(p.now) || !v.Latest && p.rules.noncurrentExpiry(v).by(p.now) {
			return action{verb: remove}
		}
		return action{}
	}
	var expiry, end Due
	switch {
	case !v.Latest:
		end = p.rules.noncurrentExpiry(v)
		if end.by(p.now) && !v.Lock.Locks(p.now) {
			return action{verb: remove}
		}
	case p.versioning != catalog.Versioned && v.Version.IsNull():
		end = p.rules.Expiry(v.Object)
		if end.by(p.now) {
			return action{verb: expire}
		}
	default:
		expiry = p.rules.Expiry(v.Object)
		if !expiry.Never() {
			end = p.rules.noncurrentExpiry(version{Object: v.Object, superseded: expiry.At})
		}
	}
	switch class := p.rules.class(v, p.now); {
	case class != v.Class:
		return action{verb: transition, class: class}
	case expiry.by(p.now):
		return action{verb: expire}
	case p.worthKeepingHot(v, end):
		return action{verb: spare, until: end.At}
	}
	return action{}
}

// worthKeepingHot reports whether a version is about to be packed, only to be removed soon after. Exempting
// it from packing costs a write, so that is done only in the last two daily walks before the packing.
func (p planner) worthKeepingHot(v version, end Due) bool {
	packed := v.Modified.Add(p.warmAfter)
	// Blobs may wait a day for their volume to fill.
	imminent := packed.After(p.now.Add(-day)) && packed.Before(p.now.Add(2*day))
	return imminent && end.by(packed.Add(keepHotWithin)) && end.At.After(packed) &&
		catalog.Coldness(v.Class) == 0 && !v.Lock.Locks(end.At)
}

// A sequencer takes versions in the order of a listing, and adds to each what its neighbours show:
// when it was superseded, and how many are newer. It holds one version, however many a key has.
type sequencer struct{ last version }

// next returns the version that came before object, now that it is known whether that was alone.
// Its Object is nil if there was none. At the end of the listing, object is nil.
func (s *sequencer) next(object *catalog.Object) version {
	previous := s.last
	s.last = version{Object: object}
	switch {
	case previous.Object == nil:
	case object == nil || object.Key != previous.Key:
		previous.alone = previous.Latest
	case previous.Latest:
		s.last.superseded = previous.Modified
	default:
		s.last.superseded, s.last.newer = previous.Modified, previous.newer+1
	}
	return previous
}
