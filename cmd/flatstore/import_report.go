package main

import (
	"encoding/json"
	"fmt"
	"io"

	"github.com/flatstore/flatstore/internal/tools/importer"
)

const neverImportedNote = "Version ids, modification times, owners, users and their keys are never carried."

// An importReport prints findings as they come, since there may be millions.
type importReport struct {
	out          io.Writer
	json, dryRun bool
	findings     int
	line         statusLine
	bar          progressBar
	// err is the first failure to print.
	err error
}

func (r *importReport) printf(format string, args ...any) {
	if _, err := fmt.Fprintf(r.out, format, args...); r.err == nil {
		r.err = err
	}
}

func (r *importReport) printJSON(before string, value any) {
	text, err := json.Marshal(value)
	r.printf("%s%s", before, text)
	if r.err == nil {
		r.err = err
	}
}

func (r *importReport) showProgress(doneBytes, totalBytes int64) { r.bar.show(doneBytes, totalBytes) }

// clearProgress wipes the bar, which the next progress draws again.
func (r *importReport) clearProgress() {
	if r.bar.bar != nil {
		_ = r.bar.bar.Clear() // A failure to draw the bar does not affect the work.
	}
	if r.line.shown > 0 {
		r.line.show("")
	}
}

func (r *importReport) add(finding importer.Finding) {
	r.clearProgress()
	r.findings++
	switch {
	case r.json && r.findings == 1:
		r.printJSON("{\"findings\": [\n  ", finding)
	case r.json:
		r.printJSON(",\n  ", finding)
	default:
		name := finding.Bucket
		if finding.Key != "" {
			name += "/" + finding.Key
		}
		name = printable(name)
		if finding.Version != "" {
			name += " (version " + printable(finding.Version) + ")"
		}
		r.printf("%-8s  %s: %s\n", finding.Kind, name, printable(finding.Reason))
	}
}

func (r *importReport) end(totals importer.Totals, finished bool) error {
	r.clearProgress()
	switch {
	case r.json:
		if r.findings == 0 {
			r.printf(`{"findings": [`)
		}
		r.printJSON("\n], \"totals\": ", totals)
		r.printf(", \"dry_run\": %t, \"complete\": %t}\n", r.dryRun, finished && totals.Complete())
	case finished || totals != (importer.Totals{}):
		verb := "Copied"
		if r.dryRun {
			verb = "Would copy"
		}
		r.printf("%s: %d objects, versions and markers, of %s. Already there: %d. Updated: %d. Pruned: %d. Buckets: %d.\n%s\n",
			verb, totals.Copied, formatBytes(totals.CopiedBytes), totals.Present, totals.Updated, totals.Pruned, totals.Buckets, neverImportedNote)
	}
	return r.err
}
