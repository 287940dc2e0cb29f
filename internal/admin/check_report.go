package admin

import (
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/object/objects"
)

// maxFaults bounds the details given for one problem.
const maxFaults = 4

// A Verdict says how badly an object or a tract is damaged.
type Verdict string

// The values are promised to scripts.
const (
	// Repaired objects had bad copies, and have none now.
	Repaired Verdict = "repaired"
	// AtRisk objects can be read, but have fewer good copies than they should.
	AtRisk Verdict = "at_risk"
	// Lost objects have bytes that no disk could supply.
	Lost Verdict = "lost"
)

// A Problem is an object, or an unfinished upload, that was not intact.
type Problem struct {
	Bucket   string `json:"bucket"`
	Key      string `json:"key"`
	Version  string `json:"version_id,omitempty"`
	UploadID string `json:"upload_id,omitempty"`
	Diagnosis
}

// A TractProblem is a tract that belongs to no object, and was not intact.
type TractProblem struct {
	// Of is OfBackup or OfMutableBlob.
	Of   string `json:"of"`
	Blob string `json:"blob"`
	// Tract counts from 0, and is -1 for a mutable blob's metadata.
	Tract int64 `json:"tract"`
	Diagnosis
}

// The values are promised to scripts.
const (
	OfBackup      = "backup"
	OfMutableBlob = "mutable_blob"
)

// A Diagnosis says what is wrong.
type Diagnosis struct {
	Verdict Verdict `json:"verdict"`
	// MayReturn says that a loss may be temporary: disks that did not answer, or whose devices failed a read, may have the bytes.
	MayReturn bool     `json:"may_return,omitempty"`
	Faults    []string `json:"faults,omitempty"`
}

// CheckTotals count the objects that a check has seen. Unfinished uploads count as objects.
type CheckTotals struct {
	Objects  int64 `json:"objects"`
	Bytes    int64 `json:"bytes"`
	Repaired int64 `json:"repaired"`
	AtRisk   int64 `json:"at_risk"`
	Lost     int64 `json:"lost"`
}

// TractTotals count the tracts of the backup, or of mutable blobs.
type TractTotals struct {
	Tracts   int64 `json:"tracts"`
	Repaired int64 `json:"repaired"`
	AtRisk   int64 `json:"at_risk"`
	Lost     int64 `json:"lost"`
	// MayReturn counts some of Lost.
	MayReturn int64 `json:"may_return"`
}

// A CheckSummary is all that a check has counted. A server of the first release gives only the CheckTotals.
type CheckSummary struct {
	CheckTotals
	// MayReturn counts some of Lost.
	MayReturn int64 `json:"may_return"`
	// ReadBytes is what has been read from the disks, every copy counted.
	ReadBytes int64       `json:"read_bytes"`
	Backup    TractTotals `json:"backup"`
	Mutable   TractTotals `json:"mutable_blobs"`
	// Unlisted are the disks that could not be searched for mutable blobs.
	Unlisted []string    `json:"unlisted_disks,omitempty"`
	Scope    *CheckScope `json:"scope,omitempty"`
	Resumed  *Resumption `json:"resumed,omitempty"`
}

// A Resumption says that a check has gone on from an earlier one, whose counts it includes.
type Resumption struct {
	Began time.Time `json:"began"`
	// Omitted counts the problems of the earlier check that are not named again.
	Omitted int64 `json:"problems_omitted"`
}

// A CheckEvent has the counts so far, and at most one problem.
type CheckEvent struct {
	Totals CheckSummary `json:"totals"`
	AnyProblem
}

// AnyProblem holds the problem of an object or of a tract. At most one field is set.
type AnyProblem struct {
	Problem      *Problem      `json:"problem,omitempty"`
	TractProblem *TractProblem `json:"tract_problem,omitempty"`
}

// problemOf returns nil for an object that is intact.
func problemOf(f objects.Finding) *Problem {
	diagnosis, problem := observation{f.Faults, f.MoreFaults, f.Unreadable, f.Lost, f.Repaired}.diagnose()
	if !problem {
		return nil
	}
	return &Problem{Bucket: f.Bucket, Key: f.Key, Version: f.Version, UploadID: f.Upload, Diagnosis: diagnosis}
}

// An observation is what a check has seen of an object or a tract.
type observation struct {
	faults           []error
	moreFaults       int
	unreadable, lost bool
	repaired         int
}

// diagnose reports false if all is well.
func (o observation) diagnose() (d Diagnosis, problem bool) {
	switch {
	case o.unreadable:
		d.Verdict, d.MayReturn = Lost, !o.lost
	case len(o.faults) > 0:
		d.Verdict = AtRisk
	case o.repaired > 0:
		d.Verdict = Repaired
	default:
		return d, false
	}
	shown := min(maxFaults, len(o.faults))
	for _, fault := range o.faults[:shown] {
		d.Faults = append(d.Faults, fault.Error())
	}
	if more := len(o.faults) - shown + o.moreFaults; more > 0 {
		d.Faults = append(d.Faults, fmt.Sprintf("and %d more", more))
	}
	return d, true
}

// count adds a problem to the counts that it belongs in.
func (d Diagnosis) count(repaired, atRisk, lost, mayReturn *int64) {
	switch d.Verdict {
	case Repaired:
		*repaired++
	case AtRisk:
		*atRisk++
	case Lost:
		*lost++
	}
	if d.MayReturn {
		*mayReturn++
	}
}
