package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

func newUpgradeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "upgrade",
		Short: "Follow and finish the upgrade to a new release",
		Long: "Restart the servers on a new release one at a time. You can go back until the cluster's format rises.\n" +
			"That happens by itself a few minutes after the last older server has gone, unless one runs with --hold-format.",
	}
	cmd.AddCommand(
		newUpgradeStep("status", "Show each server's release, and what keeps the format from rising", (*admin.Client).Upgrade),
		newUpgradeStep("finish", "Raise the format now, after which no older release can join", (*admin.Client).FinishUpgrade),
	)
	return cmd
}

func newUpgradeStep(name, short string, step func(*admin.Client, context.Context) (admin.Upgrade, error)) *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use: name, Short: short, Example: "  flatstore upgrade " + name, Args: cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			upgrade, err := step(client, cmd.Context())
			return f.print(cmd, upgrade, err, func(out io.Writer) { printUpgrade(out, upgrade) })
		}),
	}
	f.registerWithJSON(cmd.Flags())
	return cmd
}

func printUpgrade(out io.Writer, upgrade admin.Upgrade) {
	fmt.Fprintf(out, "The format is %s.\n", describeFormat(upgrade))
	for _, reason := range slices.Concat(upgrade.Obstacles, upgrade.Delays) {
		fmt.Fprintf(out, "  - %s\n", printable(reason))
	}
	if len(upgrade.Obstacles) == 0 && len(upgrade.Delays) > 0 {
		fmt.Fprintln(out, "To raise it now, run `flatstore upgrade finish`. You cannot go back to the older release afterwards.")
	}
	fmt.Fprintln(out)
	printServers(out, upgrade.Servers)
}

func describeFormat(upgrade admin.Upgrade) string {
	if upgrade.Format >= upgrade.NewestFormat {
		return fmt.Sprintf("%d, the newest", upgrade.Format)
	}
	return fmt.Sprintf("%d, and has yet to rise to %d", upgrade.Format, upgrade.NewestFormat)
}

func printServers(out io.Writer, servers []admin.ServerRelease) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SERVER\tROLES\tRELEASE")
	for _, server := range servers {
		release := server.Release
		switch {
		case server.NewestFormat == 0:
			release = "unknown: it does not answer"
		case release == "":
			release = "older"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", printable(server.Name), printable(strings.Join(server.Roles, ", ")), printable(release))
	}
	_ = table.Flush() // An error would be that of out, which the caller has.
}
