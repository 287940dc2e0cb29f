package main

import (
	"context"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

// newTableCommand returns a command that takes no arguments and shows one answer of the admin API.
func newTableCommand[Answer any](
	use, short, example string, fetch func(*admin.Client, context.Context) (Answer, error), show func(io.Writer, Answer),
) *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use: use, Short: short, Example: example, Args: cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			answer, err := fetch(client, cmd.Context())
			return f.print(cmd, answer, err, func(out io.Writer) { show(out, answer) })
		}),
	}
	f.registerWithJSON(cmd.Flags())
	return cmd
}

// print returns err, if there is one. Otherwise it prints the answer as JSON, or
// has show write it for people, with tabs between columns.
func (f *clientFlags) print(cmd *cobra.Command, answer any, err error, show func(io.Writer)) error {
	if err != nil {
		return err
	}
	if f.json {
		return printJSON(cmd.OutOrStdout(), answer)
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	show(table)
	return table.Flush()
}

// oneArgument is cobra.ExactArgs(1), with the command's usage in its error.
func oneArgument(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("want one argument, and got %d: %s", len(args), cmd.UseLine())
	}
	return nil
}

func formatTime(at time.Time, ifZero string) string {
	if at.IsZero() {
		return ifZero
	}
	return at.UTC().Format(time.RFC3339)
}
