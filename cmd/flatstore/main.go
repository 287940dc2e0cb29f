// Command flatstore is an S3-compatible object store.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

const serversGroup = "Servers:"

func main() {
	raiseMaxProcs()
	go tuneGarbageCollector()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal lets the requests under way finish. A second kills the process, which loses nothing that was acknowledged.
	context.AfterFunc(ctx, stop)
	if cmd, err := newRootCommand().ExecuteContextC(ctx); err != nil {
		printLastError(cmd, err)
		if exit, chosen := errors.AsType[*exitError](err); chosen {
			os.Exit(exit.status)
		}
		os.Exit(1)
	}
}

// An exitError ends the process with a status of its own.
type exitError struct {
	status int
	error
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "flatstore",
		Short: "An S3-compatible object store",
		Long: "Flatstore is an S3-compatible object store. Start with `flatstore serve`.\n\n" +
			"Every flag can also be set in the environment: --log-level as FLATSTORE_LOG_LEVEL.",
		Version:           thisBuild().String(),
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return flagsFromEnvironment(cmd.Flags()) },
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	addGroup(root, serversGroup, newServeCommand(), newMetaserverCommand(), newTractserverCommand(), newGatewayCommand())
	addGroup(root, "Data:", newImportBucketsCommand(), newBlobCommand(), newBenchCommand())
	addGroup(root, "Access:", newAccountCommand(), newKeyCommand(), newBucketCommand(), newMasterKeyCommand())
	addGroup(root, "Administration:",
		newStatusCommand(), newCheckCommand(), newDiskCommand(), newSiteCommand(), newWarmCommand(),
		newReplicasCommand(), newMetaCommand(), newUpgradeCommand(), newPingCommand())
	addGroup(root, "Recovery:", newRestoreCommand(), newCatalogCommand())
	root.AddCommand(newVersionCommand())
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		if cmd.HasSubCommands() {
			// Otherwise a mistyped subcommand prints the help, and succeeds.
			cmd.Args, cmd.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
		root.AddCommand(cmd)
	}
}
