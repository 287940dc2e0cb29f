package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

func newCheckCommand() *cobra.Command {
	var f clientFlags
	var options admin.CheckOptions
	var restart bool
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Read every copy of every object",
		Long: "Read every copy and shard of every object, of the catalog's backup and of mutable blobs, and name\n" +
			"each that is at risk or lost. The exit status is 1 if there is one. The server goes on serving meanwhile.\n" +
			"If a check is interrupted, the same command goes on from where it stopped.",
		Example: "  flatstore check\n  flatstore check --quick\n  flatstore check --bucket photos --repair --json",
		Args:    cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			options.Resume = !restart
			return runCheck(cmd, client, options, f.json)
		}),
	}
	flags := cmd.Flags()
	f.registerWithJSON(flags)
	flags.BoolVar(&options.Repair, "repair", false, "rewrite damaged and missing copies from good ones")
	flags.BoolVar(&options.Quick, "quick", false, "only ask whether each copy is there, and read no data")
	flags.StringVar(&options.Bucket, "bucket", "", "check only the objects of the bucket of this `name`")
	flags.StringVar(&options.Disk, "disk", "", "check only what is on the disk of this `id`")
	flags.BoolVar(&restart, "restart", false, "begin at the start, even if an earlier check was interrupted")
	// FLATSTORE_DISK may be set for a server on this machine. A variable must not narrow a check unnoticed.
	keepFromEnvironment(flags, "bucket", "disk")
	completeFlag(cmd, "bucket", completeBuckets(&f))
	completeFlag(cmd, "disk", completeFrom(&f, (*admin.Client).Status, diskChoices))
	return cmd
}

func runCheck(cmd *cobra.Command, client *admin.Client, options admin.CheckOptions, asJSON bool) (err error) {
	out := cmd.OutOrStdout()
	report := checkReport{Problems: []*admin.Problem{}, TractProblems: []*admin.TractProblem{}}
	var line statusLine
	resumable := false
	report.CheckSummary, err = client.Check(cmd.Context(), options, func(event admin.CheckEvent) {
		totals := event.Totals
		if !resumable && totals.Resumed != nil {
			printResumption(cmd.ErrOrStderr(), totals)
		}
		resumable = totals.Scope != nil
		if asJSON {
			report.add(event.AnyProblem)
		} else if event.AnyProblem != (admin.AnyProblem{}) {
			line.show("")
			printProblem(out, event.AnyProblem)
		}
		line.show(fmt.Sprintf("%s objects checked, %s read", humanize.Comma(totals.Objects), formatBytes(totals.ReadBytes)))
	})
	line.show("")
	switch {
	case errors.Is(err, admin.ErrNoCheckScope):
		return fmt.Errorf("%w: upgrade it, or leave out --bucket, --disk and --quick", err)
	case err != nil && resumable:
		fmt.Fprintln(cmd.ErrOrStderr(), "The check was interrupted. Run the same command to go on from here.")
		return err
	case err != nil:
		return err
	case asJSON:
		if err := printJSON(out, report); err != nil {
			return err
		}
	default:
		printCheckSummary(out, report.CheckSummary)
	}
	return checkOutcome(report.CheckSummary, options.Repair)
}

func printResumption(out io.Writer, totals admin.CheckSummary) {
	fmt.Fprintf(out, "Going on with the check that began at %s, after %s objects. --restart begins again.\n",
		formatTime(totals.Resumed.Began, ""), humanize.Comma(totals.Objects))
	if omitted := totals.Resumed.Omitted; omitted > 0 {
		fmt.Fprintf(out, "%s of the problems that it had found are counted, but not named again.\n", humanize.Comma(omitted))
	}
}

// checkOutcome returns an error for the worst thing that a check has found, or nil.
func checkOutcome(totals admin.CheckSummary, repaired bool) error {
	next := "`flatstore check --repair` rewrites damaged copies"
	still := ""
	if repaired {
		next, still = "see `flatstore status`", "still "
	}
	switch {
	case totals.MayReturn > 0:
		return fmt.Errorf("objects that cannot be read in full: %d; %d of them may be intact on disks that are away or failing: see `flatstore status`",
			totals.Lost, totals.MayReturn)
	case totals.Lost > 0:
		return fmt.Errorf("objects that cannot be read in full: %d", totals.Lost)
	case totals.Mutable.Lost > 0:
		return fmt.Errorf("tracts of mutable blobs that cannot be read: %d", totals.Mutable.Lost)
	case totals.Backup.Lost > 0:
		return fmt.Errorf("tracts of the catalog's backup that cannot be read: %d; keep a `flatstore catalog export` until a check passes", totals.Backup.Lost)
	case totals.AtRisk > 0:
		return fmt.Errorf("objects %sat risk: %d; %s", still, totals.AtRisk, next)
	case totals.Mutable.AtRisk > 0:
		return fmt.Errorf("tracts of mutable blobs %sat risk: %d; %s", still, totals.Mutable.AtRisk, next)
	case totals.Backup.AtRisk > 0:
		return fmt.Errorf("tracts of the catalog's backup %sat risk: %d; %s", still, totals.Backup.AtRisk, next)
	}
	return nil
}
