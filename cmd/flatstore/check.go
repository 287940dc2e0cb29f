package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

type checkReport struct {
	admin.CheckTotals
	Problems []*admin.Problem `json:"problems"`
}

func newCheckCommand() *cobra.Command {
	var f clientFlags
	var repair bool
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Read every copy of every object",
		Long: "Read every copy and shard of every object, and name each that is at risk or lost.\n" +
			"The exit status is 1 if there is one. The server goes on serving meanwhile.",
		Example: "  flatstore check\n  flatstore check --repair --json",
		Args:    cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) (err error) {
			out := cmd.OutOrStdout()
			report := checkReport{Problems: []*admin.Problem{}}
			report.CheckTotals, err = client.Check(cmd.Context(), repair, func(_ admin.CheckTotals, problem *admin.Problem) {
				if problem != nil && f.json {
					report.Problems = append(report.Problems, problem)
				} else if problem != nil {
					printProblem(out, problem)
				}
			})
			if err == nil && f.json {
				err = printJSON(out, report)
			} else if err == nil {
				fmt.Fprintf(out, "Checked %s objects, %s: %d repaired, %d at risk, %d lost\n",
					humanize.Comma(report.Objects), formatBytes(report.Bytes), report.Repaired, report.AtRisk, report.Lost)
			}
			if err != nil {
				return err
			}
			return checkOutcome(report.CheckTotals, repair)
		}),
	}
	f.registerWithJSON(cmd.Flags())
	cmd.Flags().BoolVar(&repair, "repair", false, "rewrite damaged and missing copies from good ones")
	return cmd
}

func printProblem(out io.Writer, problem *admin.Problem) {
	name := printable("s3://" + problem.Bucket + "/" + problem.Key)
	if problem.Version != "" {
		name += " (version " + problem.Version + ")"
	}
	if problem.UploadID != "" {
		name += " (unfinished upload " + problem.UploadID + ")"
	}
	fmt.Fprintf(out, "%-8s  %s\n", strings.ReplaceAll(string(problem.Verdict), "_", " "), name)
	for _, fault := range problem.Faults {
		fmt.Fprintf(out, "%10s%s\n", "", printable(fault))
	}
}

func checkOutcome(totals admin.CheckTotals, repaired bool) error {
	switch {
	case totals.Lost > 0:
		return fmt.Errorf("objects that cannot be read in full: %d", totals.Lost)
	case totals.AtRisk > 0 && !repaired:
		return fmt.Errorf("objects at risk: %d; `flatstore check --repair` rewrites damaged copies", totals.AtRisk)
	case totals.AtRisk > 0:
		return fmt.Errorf("objects still at risk: %d; see `flatstore status`", totals.AtRisk)
	}
	return nil
}
