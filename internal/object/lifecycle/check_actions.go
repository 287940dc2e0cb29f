package lifecycle

import (
	"cmp"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// maxNewerVersions is S3's limit.
const maxNewerVersions = 100

// A step is one of a rule's transitions or, with no class, the expiration that follows them.
type step struct {
	Schedule
	class   string
	expires bool
}

func (r *Rule) checkCurrent() *Refusal {
	var steps []step
	for _, transition := range r.Transitions {
		steps = append(steps, step{Schedule: transition.Schedule, class: transition.StorageClass})
	}
	if e := r.Expiration; e != nil && (e.Schedule != Schedule{} || e.ExpiredObjectDeleteMarker == nil) {
		if valueOf(e.ExpiredObjectDeleteMarker) {
			return malformedXML.errorf("ExpiredObjectDeleteMarker cannot go with Days or a Date.")
		}
		steps = append(steps, step{Schedule: e.Schedule, expires: true})
	}
	return checkSteps(steps, "Days")
}

func (r *Rule) checkNoncurrent() (refusal *Refusal) {
	var steps []step
	add := func(when Noncurrent, next step) {
		switch newer := when.NewerNoncurrentVersions; {
		case when.NoncurrentDays == nil:
			refusal = malformedXML.errorf("An action on noncurrent versions needs NoncurrentDays.")
		case newer != nil && (*newer < 1 || *newer > maxNewerVersions):
			refusal = invalidArgument.errorf("NewerNoncurrentVersions must be from 1 to %d.", maxNewerVersions)
		case newer != nil && r.Filter == nil:
			refusal = invalidRequest.errorf("NewerNoncurrentVersions needs a Filter.")
		}
		next.Days = when.NoncurrentDays
		steps = append(steps, next)
	}
	for _, transition := range r.NoncurrentVersionTransitions {
		add(transition.Noncurrent, step{class: transition.StorageClass})
	}
	if r.NoncurrentVersionExpiration != nil {
		add(*r.NoncurrentVersionExpiration, step{expires: true})
	}
	return cmp.Or(refusal, checkSteps(steps, "NoncurrentDays"))
}

// checkSteps requires each of a rule's transitions to be to a colder class than
// the last, and its expiration to come after them all.
func checkSteps(steps []step, days string) *Refusal {
	for i, next := range steps {
		if refusal := next.check(days); refusal != nil {
			return refusal
		}
		for _, other := range steps[:i] {
			order := cmp.Or(cmp.Compare(valueOf(other.Days), valueOf(next.Days)), valueOf(other.Date).Compare(valueOf(next.Date)))
			switch {
			case (other.Date == nil) != (next.Date == nil):
				return invalidRequest.errorf("A rule's Expiration and Transitions must all have Days, or all a Date.")
			case next.expires && order >= 0:
				return invalidArgument.errorf("The expiration must come after the transition to %s.", other.class)
			case next.expires:
			case other.class == next.class:
				return invalidRequest.errorf("There is more than one transition to %s.", next.class)
			case order != cmp.Compare(catalog.Coldness(other.class), catalog.Coldness(next.class)):
				return invalidArgument.errorf("Of the transitions to %s and %s, the colder must come later.", other.class, next.class)
			}
		}
	}
	return nil
}

func (s step) check(days string) *Refusal {
	var least int32
	switch {
	case s.expires:
		least = 1
	case catalog.Coldness(s.class) <= 0:
		return malformedXML.errorf("%.64q is not a storage class that a transition can have.", s.class)
	}
	switch {
	case (s.Date == nil) == (s.Days == nil):
		return malformedXML.errorf("An Expiration or a Transition needs either Days or a Date.")
	case s.Date != nil && !s.Date.Equal(midnight(*s.Date)):
		return invalidArgument.errorf("A Date must be at midnight UTC, and %s is not.", s.Date.Format(time.RFC3339Nano))
	case s.Days != nil && *s.Days < least:
		return invalidArgument.errorf("%s must be at least %d for %s.", days, least, cmp.Or(s.class, "an expiration"))
	}
	return nil
}

// checkCleaning is for the actions on markers and uploads, which have neither tags nor a size.
func (r *Rule) checkCleaning(where *And) *Refusal {
	abort, narrow := r.AbortIncompleteMultipartUpload, len(where.Tags) > 0 || where.boundsSize()
	switch {
	case narrow && valueOf(valueOf(r.Expiration).ExpiredObjectDeleteMarker):
		return invalidRequest.errorf("ExpiredObjectDeleteMarker cannot go with a filter on tags or size.")
	case abort == nil:
	case abort.DaysAfterInitiation == nil:
		return malformedXML.errorf("AbortIncompleteMultipartUpload needs DaysAfterInitiation.")
	case *abort.DaysAfterInitiation < 1:
		return invalidArgument.errorf("DaysAfterInitiation must be at least 1.")
	case narrow:
		return invalidRequest.errorf("AbortIncompleteMultipartUpload cannot go with a filter on tags or size.")
	}
	return nil
}
