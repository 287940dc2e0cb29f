package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

// The exit statuses of `status --exit-code`, which are those of a Nagios check.
const exitDegraded, exitUnavailable = 1, 2

func newStatusCommand() *cobra.Command {
	var f clientFlags
	var exitCode bool
	show := f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
		status, err := client.Status(cmd.Context())
		if err != nil {
			return err
		}
		if f.json {
			err = printJSON(cmd.OutOrStdout(), status)
		} else {
			err = printStatus(cmd.OutOrStdout(), status)
		}
		switch {
		case err != nil || !exitCode || status.Health == admin.HealthOK:
			return err
		case status.Health == admin.HealthDegraded:
			return &exitError{exitDegraded, errors.New("health is degraded")}
		}
		return fmt.Errorf("health is %s", status.Health)
	})
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show health, usage and disks",
		Example: "  flatstore status\n  flatstore status --admin gateway1:9001 --json\n  flatstore status --exit-code >/dev/null",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			err := show(cmd, args)
			if _, degraded := errors.AsType[*exitError](err); err != nil && exitCode && !degraded {
				return &exitError{exitUnavailable, err}
			}
			return err
		},
	}
	f.registerWithJSON(cmd.Flags())
	cmd.Flags().BoolVar(&exitCode, "exit-code", false, "exit with 0 if health is ok, 1 if it is degraded, and 2 if it is unavailable or cannot be learnt")
	return cmd
}

func printStatus(out io.Writer, status *admin.Status) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Health\t%s\n", status.Health)
	for _, note := range status.Notes {
		fmt.Fprintf(table, "\t%s\n", printable(note))
	}
	if status.Leader == "" {
		return table.Flush()
	}
	fmt.Fprintf(table, "Meta\t%s\n", strings.Join(describeMetaservers(status), ", "))
	// A gateway of the first release reports no format.
	if upgrade := status.Upgrade; upgrade.Format < upgrade.NewestFormat {
		fmt.Fprintf(table, "Format\t%s: see `flatstore upgrade status`\n", describeFormat(upgrade))
	} else if upgrade.Format > 0 {
		fmt.Fprintf(table, "Format\t%s\n", describeFormat(upgrade))
	}
	if status.Rows > 0 {
		fmt.Fprintf(table, "Copies\t%d; %s\n", status.Replicas, describeSurvival(status.Survives))
		fmt.Fprintf(table, "Rows\t%d: %d degraded, %d moving\n", status.Rows, status.RowsDegraded, status.RowsMoving)
	}
	if status.UnusableBytes > 0 {
		fmt.Fprintf(table, "\tkeeping copies apart leaves %s unusable\n", formatBytes(status.UnusableBytes))
	}
	printProgress(table, "Repair", status.Repair)
	printProgress(table, "Rebalance", status.Rebalance)
	fmt.Fprintf(table, "Objects\t%s, %s%s\n", humanize.Comma(status.Objects), formatBytes(status.ObjectBytes), describeFactor(status.ReplicationFactor))
	printTier(table, "Hot", status.Hot)
	if status.Hot.DeadBytes > 0 {
		fmt.Fprintln(table, "\tdead data has been deleted or moved, and is about to be freed")
	}
	printTier(table, "Warm", status.Warm)
	switch {
	case status.WarmNote != "":
		fmt.Fprintf(table, "\tdata stays hot: %s\n", printable(status.WarmNote))
	case slices.ContainsFunc(status.Cells, func(code string) bool { return code != status.WarmCode }):
		fmt.Fprintf(table, "\tnew volumes are %s; `flatstore warm run --recode` rewrites the older ones\n", status.WarmCode)
	case status.WarmCode != "":
		fmt.Fprintf(table, "\tthe code is %s\n", describeCode(status.WarmCode))
	}
	switch sites := len(status.WarmSites); {
	case sites == 2:
		fmt.Fprintln(table, "\ttwo sites each keep a copy; a third would save a quarter of the space")
	case sites > 2:
		fmt.Fprintf(table, "\tvolumes are paired across %d sites; %s wait for a buddy, as two copies\n", sites, formatBytes(status.MirroredBytes))
	}
	printBackup(table, status.Backup)
	for _, blobs := range status.BlobTables {
		fmt.Fprintf(table, "Blobs\tthe %d-copy table has %d rows: %d degraded\n", blobs.Replicas, blobs.Rows, blobs.RowsDegraded)
	}
	fmt.Fprintln(table)
	if err := table.Flush(); err != nil {
		return err
	}
	if len(status.Upgrade.Servers) > 0 {
		printServers(out, status.Upgrade.Servers)
		fmt.Fprintln(out)
	}
	if len(status.Sites) > 1 {
		if err := printSites(out, status.Sites); err != nil {
			return err
		}
		fmt.Fprintln(out)
	}
	return printDisks(out, status.Disks)
}

func printTier(out io.Writer, title string, tier admin.Tier) {
	fmt.Fprintf(out, "%s\t%s stored, %s dead, %s on disk%s\n", title,
		formatBytes(tier.LogicalBytes), formatBytes(tier.DeadBytes), formatBytes(tier.PhysicalBytes), describeFactor(tier.ReplicationFactor))
}

func printBackup(out io.Writer, backup admin.Backup) {
	state := "is up to date"
	if !backup.Complete {
		state = "is not complete"
	} else if backup.LagSeconds > 0 {
		state = fmt.Sprintf("is %.1f s behind", backup.LagSeconds)
	}
	fmt.Fprintf(out, "Backup\tthe catalog's backup on the disks %s, and takes %s\n", state, formatBytes(backup.PhysicalBytes))
}

func describeCode(code string) string {
	_, parity, _ := strings.Cut(code, "+")
	return fmt.Sprintf("%s, made to survive the loss of any %s disks", code, parity)
}

func describeFactor(factor float64) string {
	if factor == 0 {
		return ""
	}
	return fmt.Sprintf(" (%.2f×)", factor)
}

func printProgress(out io.Writer, title string, progress admin.Progress) {
	switch {
	case progress.SecondsLeft != nil:
		fmt.Fprintf(out, "%s\t%s left, at %s/s: about %v\n", title, formatBytes(progress.BytesLeft),
			formatBytes(progress.BytesPerSecond), time.Duration(*progress.SecondsLeft)*time.Second)
	case progress.BytesLeft > 0:
		fmt.Fprintf(out, "%s\t%s left\n", title, formatBytes(progress.BytesLeft))
	}
}

func describeSurvival(level string) string {
	if level == "none" {
		return "the loss of a disk would lose data"
	}
	return "all data survives the loss of any one " + level
}
