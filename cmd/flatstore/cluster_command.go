package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// A clusterCommand describes a subcommand that sends its one argument to the cluster as a wire.Command.
type clusterCommand struct {
	kind                wire.CommandKind
	use, short, example string
	// done is the message on success, with a verb such as %s for the argument.
	done string
	// choices, if set, returns the arguments that the shell offers.
	choices func(*admin.Status) []string
}

func (o clusterCommand) command() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use: o.use, Short: o.short, Example: "  flatstore " + o.example, Args: oneArgument,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, args []string) error {
			err := client.Execute(cmd.Context(), o.kind, args[0])
			return f.print(cmd, map[string]string{"kind": string(o.kind), "argument": args[0]}, err, func(out io.Writer) {
				fmt.Fprintf(out, o.done+"\n", args[0])
			})
		}),
	}
	if o.choices != nil {
		cmd.ValidArgsFunction = completeFrom(&f, (*admin.Client).Status, o.choices)
	}
	f.registerWithJSON(cmd.Flags())
	return cmd
}

// newStatusListCommand returns a command that shows a part of the status.
func newStatusListCommand(parent, short string, part func(*admin.Status) any, show func(io.Writer, *admin.Status) error) *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:     "list",
		Short:   short,
		Example: fmt.Sprintf("  flatstore %s list\n  flatstore %[1]s list --json", parent),
		Args:    cobra.NoArgs,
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
	return clusterCommand{
		kind: wire.SetReplicas, use: "replicas N", short: "Raise the number of copies of all data", example: "replicas 4",
		done: "The cluster keeps %s copies. `flatstore status` shows the new ones being made.",
	}.command()
}

func newMetaCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "meta",
		Short: "List and remove metaservers",
		Long:  "List and remove metaservers. To add one, start `flatstore metaserver` with the others as its --peers.",
	}
	cmd.AddCommand(
		newStatusListCommand("meta", "List the metaservers", func(status *admin.Status) any { return status.Metaservers },
			func(out io.Writer, status *admin.Status) error {
				_, err := fmt.Fprintln(out, strings.Join(describeMetaservers(status), "\n"))
				return err
			}),
		clusterCommand{
			kind: wire.RemoveMetaserver, use: "remove ADDRESS", short: "Take a metaserver's vote away", example: "meta remove c:7000",
			done:    "The metaserver at %s is removed. Stop it, and delete its catalog.",
			choices: func(status *admin.Status) []string { return status.Metaservers },
		}.command(),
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
