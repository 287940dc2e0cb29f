package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

func newStatusCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show health, usage and disks",
		Args:  cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			status, err := client.Status(cmd.Context())
			if err != nil {
				return err
			}
			if f.json {
				return printJSON(cmd.OutOrStdout(), status)
			}
			return printStatus(cmd.OutOrStdout(), status)
		}),
	}
	f.register(cmd.Flags())
	return cmd
}

func printStatus(out io.Writer, status *admin.Status) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Health\t%s\n", status.Health)
	for _, note := range status.Notes {
		fmt.Fprintf(table, "\t%s\n", printable(note))
	}
	fmt.Fprintf(table, "Copies\t%d, which %s\n", status.Replicas, describeSurvival(status.Survives))
	if status.UnusableBytes > 0 {
		fmt.Fprintf(table, "\tkeeping them apart leaves %s unusable\n", humanize.IBytes(status.UnusableBytes))
	}
	fmt.Fprintf(table, "Rows\t%d: %d degraded, %d moving\n", status.Rows, status.RowsDegraded, status.RowsMoving)
	fmt.Fprintf(table, "Objects\t%s, %s\n", humanize.Comma(status.Objects), formatBytes(status.ObjectBytes))
	fmt.Fprintf(table, "Hot\t%s stored, %s on disk, %s deleted and waiting to be freed\n\n",
		formatBytes(status.Hot.LogicalBytes), formatBytes(status.Hot.PhysicalBytes), formatBytes(status.Hot.DeadBytes))
	if err := table.Flush(); err != nil {
		return err
	}
	return printDisks(out, status.Disks)
}

func describeSurvival(level string) string {
	if level == "none" {
		return "does not survive the loss of a disk"
	}
	return "survives the loss of a " + level
}

func printDisks(out io.Writer, disks []admin.Disk) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "DISK\tSTATE\tUSED\tFREE\tPATH")
	for _, disk := range disks {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n",
			disk.ID, disk.State, formatBytes(disk.UsedBytes), formatBytes(disk.FreeBytes), printable(disk.Path))
	}
	return table.Flush()
}
