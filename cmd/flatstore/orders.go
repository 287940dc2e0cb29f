package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/wire"
)

// newOrderCommand returns a command that passes its one argument to the cluster.
func newOrderCommand(kind wire.CommandKind, use, short, done string) *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   use,
		Short: short,
		Args:  cobra.ExactArgs(1),
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, args []string) error {
			if err := client.Execute(cmd.Context(), kind, args[0]); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), done+"\n", args[0])
			return nil
		}),
	}
	f.register(cmd.Flags())
	return cmd
}

// newListCommand returns a command that shows a part of the status.
func newListCommand(short string, part func(*admin.Status) any, show func(io.Writer, *admin.Status) error) *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "list",
		Short: short,
		Args:  cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			status, err := client.Status(cmd.Context())
			switch {
			case err != nil:
				return err
			case status.Leader == "":
				return fmt.Errorf("the cluster is unavailable: %s", strings.Join(status.Notes, "; "))
			case f.json:
				return printJSON(cmd.OutOrStdout(), part(status))
			}
			return show(cmd.OutOrStdout(), status)
		}),
	}
	f.registerWithJSON(cmd.Flags())
	return cmd
}

func newReplicasCommand() *cobra.Command {
	return newOrderCommand(wire.SetReplicas, "replicas N", "Raise the number of copies of all data",
		"The cluster keeps %s copies. `flatstore status` shows the new ones being made.")
}

func newMetaCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "meta",
		Short: "List and remove metaservers",
		Long:  "List and remove metaservers. To add one, start `flatstore metaserver` with the others as its --peers.",
	}
	cmd.AddCommand(
		newListCommand("List the metaservers", func(status *admin.Status) any { return status.Metaservers },
			func(out io.Writer, status *admin.Status) error {
				_, err := fmt.Fprintln(out, strings.Join(describeMetaservers(status), "\n"))
				return err
			}),
		newOrderCommand(wire.RemoveMetaserver, "remove ADDRESS", "Take a metaserver's vote away",
			"The metaserver at %s is removed. Stop it, and delete its catalog."),
	)
	return cmd
}

func describeMetaservers(status *admin.Status) (lines []string) {
	for _, address := range status.Metaservers {
		if address == status.Leader {
			address += " (leader)"
		}
		lines = append(lines, printable(address))
	}
	return lines
}
