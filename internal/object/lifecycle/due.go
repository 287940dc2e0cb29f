package lifecycle

import (
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const day = 24 * time.Hour

// midnight returns the start of a time's day, in UTC.
func midnight(t time.Time) time.Time { return t.UTC().Truncate(day) }

// daysAfter adds days to a time and, as S3 does, goes on to the next midnight.
func daysAfter(t time.Time, days int32) time.Time {
	return midnight(t).AddDate(0, 0, int(days)).Add(day)
}

func (s Schedule) due(created time.Time) time.Time {
	if s.Date != nil {
		return s.Date.UTC()
	}
	return daysAfter(created, *s.Days)
}

// A Due is the earliest time at which some rule asks for an action. The zero value is never.
type Due struct {
	At     time.Time
	RuleID string
}

// Never reports whether no rule asks for the action.
func (d Due) Never() bool { return d.RuleID == "" }

func (d Due) by(t time.Time) bool { return !d.Never() && !d.At.After(t) }

func (d *Due) consider(at time.Time, rule *activeRule) {
	if d.Never() || at.Before(d.At) {
		*d = Due{At: at, RuleID: rule.ID}
	}
}

// Expiry says when a current version expires.
func (c *Configuration) Expiry(object *catalog.Object) (due Due) {
	for rule := range c.selecting(object) {
		if e := rule.Expiration; e != nil && e.Schedule != (Schedule{}) {
			due.consider(e.due(object.Modified), rule)
		}
	}
	return due
}

// AbortDate says when an unfinished upload is aborted.
func (c *Configuration) AbortDate(upload *catalog.Upload) (due Due) {
	for i := range c.active {
		if rule := &c.active[i]; rule.AbortIncompleteMultipartUpload != nil && strings.HasPrefix(upload.Key, rule.prefix) {
			due.consider(daysAfter(upload.Initiated, *rule.AbortIncompleteMultipartUpload.DaysAfterInitiation), rule)
		}
	}
	return due
}

// markerExpiry says when a delete marker is removed, if it is its key's only version.
func (c *Configuration) markerExpiry(marker *catalog.Object) (due Due) {
	for rule := range c.selecting(marker) {
		switch e := valueOf(rule.Expiration); {
		case valueOf(e.ExpiredObjectDeleteMarker):
			due.consider(time.Time{}, rule)
		case e.Days != nil:
			due.consider(daysAfter(marker.Modified, *e.Days), rule)
		}
	}
	return due
}

// A version is one in a listing, with what its neighbours there say of it.
type version struct {
	*catalog.Object
	// superseded is when the next newer version was written.
	superseded time.Time
	// newer counts the noncurrent versions and markers that are newer.
	newer int
	// alone says that the key has no other version.
	alone bool
}

// due reports false for a version that is among those to be left alone.
func (n Noncurrent) due(v version) (time.Time, bool) {
	return daysAfter(v.superseded, *n.NoncurrentDays), v.newer >= int(valueOf(n.NewerNoncurrentVersions))
}

func (c *Configuration) noncurrentExpiry(v version) (due Due) {
	for rule := range c.selecting(v.Object) {
		if e := rule.NoncurrentVersionExpiration; e != nil {
			if at, ok := e.due(v); ok {
				due.consider(at, rule)
			}
		}
	}
	return due
}

// smallBytes is the size below which, by default, no transition is made.
const smallBytes = 128 << 10

// class returns the coldest of a version's own class and those that it is due for.
func (c *Configuration) class(v version, now time.Time) string {
	coldest := v.Class
	for rule := range c.selecting(v.Object) {
		consider := func(class string, at time.Time) {
			archive := class == "GLACIER" || class == "DEEP_ARCHIVE"
			fits := v.Size >= smallBytes || rule.where.boundsSize() || archive && c.MinimumSize == SmallToArchives
			if fits && !at.After(now) && catalog.Coldness(class) > catalog.Coldness(coldest) {
				coldest = class
			}
		}
		if v.Latest {
			for _, transition := range rule.Transitions {
				consider(transition.StorageClass, transition.due(v.Modified))
			}
			continue
		}
		for _, transition := range rule.NoncurrentVersionTransitions {
			if at, ok := transition.due(v); ok {
				consider(transition.StorageClass, at)
			}
		}
	}
	return coldest
}
