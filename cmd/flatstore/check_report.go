package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/flatstore/flatstore/internal/admin"
)

type checkReport struct {
	admin.CheckSummary
	Problems      []*admin.Problem      `json:"problems"`
	TractProblems []*admin.TractProblem `json:"tract_problems"`
}

func (r *checkReport) add(found admin.AnyProblem) {
	if found.Problem != nil {
		r.Problems = append(r.Problems, found.Problem)
	}
	if found.TractProblem != nil {
		r.TractProblems = append(r.TractProblems, found.TractProblem)
	}
}

func printProblem(out io.Writer, found admin.AnyProblem) {
	if found.Problem != nil {
		printDiagnosis(out, objectName(found.Problem), found.Problem.Diagnosis)
	}
	if found.TractProblem != nil {
		printDiagnosis(out, tractName(found.TractProblem), found.TractProblem.Diagnosis)
	}
}

func objectName(problem *admin.Problem) string {
	name := printable("s3://" + problem.Bucket + "/" + problem.Key)
	if problem.Version != "" {
		name += " (version " + problem.Version + ")"
	}
	if problem.UploadID != "" {
		name += " (unfinished upload " + problem.UploadID + ")"
	}
	return name
}

func tractName(problem *admin.TractProblem) string {
	switch {
	case problem.Of == admin.OfBackup:
		return fmt.Sprintf("the catalog's backup (tract %d of %s)", problem.Tract, problem.Blob)
	case problem.Tract < 0:
		return fmt.Sprintf("mutable blob %s (its metadata)", problem.Blob)
	}
	return fmt.Sprintf("mutable blob %s (tract %d)", problem.Blob, problem.Tract)
}

func printDiagnosis(out io.Writer, name string, diagnosis admin.Diagnosis) {
	verdict := strings.ReplaceAll(string(diagnosis.Verdict), "_", " ")
	if diagnosis.MayReturn {
		verdict = "offline"
	}
	fmt.Fprintf(out, "%-8s  %s\n", verdict, name)
	for _, fault := range diagnosis.Faults {
		fmt.Fprintf(out, "%10s%s\n", "", printable(fault))
	}
}

// printCheckSummary ends with the objects, which is the line that scripts look for.
func printCheckSummary(out io.Writer, totals admin.CheckSummary) {
	printTractTotals(out, "the catalog's backup", totals.Backup)
	printTractTotals(out, "mutable blobs", totals.Mutable)
	if totals.Mutable.Tracts > 0 && len(totals.Unlisted) > 0 {
		fmt.Fprintf(out, "Not checked: tracts of mutable blobs that are only on these disks, which did not answer: %s\n", strings.Join(totals.Unlisted, ", "))
	}
	fmt.Fprintf(out, "Checked %s objects, %s: %s\n", humanize.Comma(totals.Objects), formatBytes(totals.Bytes),
		describeVerdicts(totals.Repaired, totals.AtRisk, totals.Lost, totals.MayReturn))
}

func printTractTotals(out io.Writer, of string, totals admin.TractTotals) {
	if totals.Tracts > 0 {
		fmt.Fprintf(out, "Checked %s tracts of %s: %s\n", humanize.Comma(totals.Tracts), of,
			describeVerdicts(totals.Repaired, totals.AtRisk, totals.Lost, totals.MayReturn))
	}
}

func describeVerdicts(repaired, atRisk, lost, mayReturn int64) string {
	text := fmt.Sprintf("%d repaired, %d at risk, %d lost", repaired, atRisk, lost-mayReturn)
	if mayReturn > 0 {
		text += fmt.Sprintf(", %d offline", mayReturn)
	}
	return text
}
