package admin

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/flatstore/flatstore/internal/objects"
)

const (
	checkPath = "/v1/check"
	// maxFaults bounds the details given for one object.
	maxFaults = 4
)

// A Verdict says what a check made of an object that was not intact.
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
	Bucket   string   `json:"bucket"`
	Key      string   `json:"key"`
	Version  string   `json:"version_id,omitempty"`
	UploadID string   `json:"upload_id,omitempty"`
	Verdict  Verdict  `json:"verdict"`
	Faults   []string `json:"faults,omitempty"`
}

// CheckTotals count what a check has seen. Unfinished uploads count as objects.
type CheckTotals struct {
	Objects  int64 `json:"objects"`
	Bytes    int64 `json:"bytes"`
	Repaired int64 `json:"repaired"`
	AtRisk   int64 `json:"at_risk"`
	Lost     int64 `json:"lost"`
}

type checkProgress struct {
	Totals  CheckTotals `json:"totals"`
	Problem *Problem    `json:"problem,omitempty"`
}

func (s *Server) check(w http.ResponseWriter, r *http.Request) {
	repair, err := strconv.ParseBool(r.URL.Query().Get("repair"))
	if err != nil && r.URL.Query().Has("repair") {
		s.reply(w, http.StatusBadRequest, &Error{Code: "InvalidArgument", Message: "repair must be true or false."})
		return
	}
	var totals CheckTotals
	events := newStream[checkProgress](w)
	err = s.config.Objects.Check(r.Context(), repair, func(finding objects.Finding) error {
		if problem := totals.add(finding); problem != nil || events.due() {
			return events.send(checkProgress{totals, problem})
		}
		return nil
	})
	events.end(checkProgress{Totals: totals}, err)
}

// add counts a finding, and returns its problem if it has one.
func (t *CheckTotals) add(finding objects.Finding) *Problem {
	t.Objects++
	t.Bytes += finding.Bytes
	problem := &Problem{Bucket: finding.Bucket, Key: finding.Key, Version: finding.Version, UploadID: finding.Upload}
	switch {
	case finding.Unreadable:
		t.Lost++
		problem.Verdict = Lost
	case len(finding.Faults) > 0:
		t.AtRisk++
		problem.Verdict = AtRisk
	case finding.Repaired > 0:
		t.Repaired++
		problem.Verdict = Repaired
	default:
		return nil
	}
	for _, fault := range finding.Faults[:min(maxFaults, len(finding.Faults))] {
		problem.Faults = append(problem.Faults, fault.Error())
	}
	if more := len(finding.Faults) - maxFaults; more > 0 {
		problem.Faults = append(problem.Faults, fmt.Sprintf("and %d more", more))
	}
	return problem
}
