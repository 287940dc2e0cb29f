package lifecycle

import (
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// These types are S3's grammar, element for element, so that rules read back as
// they were written: nil is an element that was left out. They are stored as
// JSON, under the names of their fields.

// A Rule says what becomes of the versions and uploads that it selects.
type Rule struct {
	ID string
	// Prefix is the older way to select. A rule has either it or a Filter.
	Prefix *string `json:",omitempty"`
	Filter *Filter `json:",omitempty"`
	Status string

	Transitions                    []Transition           `xml:"Transition" json:",omitempty"`
	Expiration                     *Expiration            `json:",omitempty"`
	NoncurrentVersionTransitions   []NoncurrentTransition `xml:"NoncurrentVersionTransition" json:",omitempty"`
	NoncurrentVersionExpiration    *Noncurrent            `json:",omitempty"`
	AbortIncompleteMultipartUpload *Abort                 `json:",omitempty"`
}

const enabled, disabled = "Enabled", "Disabled"

// A Filter has at most one of its fields. With none, it selects everything.
type Filter struct {
	Prefix                *string      `json:",omitempty"`
	Tag                   *catalog.Tag `json:",omitempty"`
	ObjectSizeGreaterThan *int64       `json:",omitempty"`
	ObjectSizeLessThan    *int64       `json:",omitempty"`
	And                   *And         `json:",omitempty"`
}

// And selects what meets all of its conditions.
type And struct {
	Prefix                *string       `json:",omitempty"`
	Tags                  []catalog.Tag `xml:"Tag" json:",omitempty"`
	ObjectSizeGreaterThan *int64        `json:",omitempty"`
	ObjectSizeLessThan    *int64        `json:",omitempty"`
}

// A Schedule is either a date, or an age of current versions.
type Schedule struct {
	Date *time.Time `json:",omitempty"`
	Days *int32     `json:",omitempty"`
}

// An Expiration deletes current versions, or the delete markers that hide nothing.
type Expiration struct {
	Schedule
	ExpiredObjectDeleteMarker *bool `json:",omitempty"`
}

// A Transition gives current versions a colder storage class.
type Transition struct {
	Schedule
	StorageClass string
}

// Noncurrent is a time since a version was superseded, and a number of the
// newest noncurrent versions to leave alone.
type Noncurrent struct {
	NoncurrentDays          *int32 `json:",omitempty"`
	NewerNoncurrentVersions *int32 `json:",omitempty"`
}

// A NoncurrentTransition gives noncurrent versions a colder storage class.
type NoncurrentTransition struct {
	Noncurrent
	StorageClass string
}

// Abort ends unfinished uploads.
type Abort struct {
	DaysAfterInitiation *int32 `json:",omitempty"`
}

// conditions returns what the rule selects, in whichever way it was written.
func (r *Rule) conditions() And {
	switch f := r.Filter; {
	case f == nil:
		return And{Prefix: r.Prefix}
	case f.And != nil:
		return *f.And
	case f.Tag != nil:
		return And{Tags: []catalog.Tag{*f.Tag}}
	default:
		return And{Prefix: f.Prefix, ObjectSizeGreaterThan: f.ObjectSizeGreaterThan, ObjectSizeLessThan: f.ObjectSizeLessThan}
	}
}

func (a *And) boundsSize() bool { return a.ObjectSizeGreaterThan != nil || a.ObjectSizeLessThan != nil }

// valueOf returns what p points at, or zero.
func valueOf[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}
