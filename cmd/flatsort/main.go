// Command flatsort sorts fixed-size records in a Flatstore cluster, as the MinuteSort
// entry of Flat Datacenter Storage did.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal deletes what is unfinished. A second one kills.
	context.AfterFunc(ctx, stop)
	if err := newRootCommand().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "flatsort:", err)
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "flatsort",
		Short: "Sort fixed-size records in a Flatstore cluster",
		Long: "Sort fixed-size records in a Flatstore cluster.\n\n" +
			"The cluster secret comes from FLATSTORE_CLUSTER_SECRET, the file named by\n" +
			"FLATSTORE_CLUSTER_SECRET_FILE, or the --data directory of a `flatstore serve`.\n" +
			"Every flag can also be set in the environment: --record-size as FLATSTORE_RECORD_SIZE.",
		Example: "  export FLATSTORE_META=127.0.0.1:7000\n" +
			"  input=$(flatsort gen --size 1GB)\n" +
			"  flatsort validate $input $(flatsort sort $input --workers 2)",
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return flagsFromEnvironment(cmd.Flags()) },
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.AddCommand(newGenCommand(), newSortCommand(), newValidateCommand(), newWorkerCommand())
	return root
}
