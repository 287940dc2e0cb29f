package main

import (
	"bufio"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/tractserver"
)

func newDiskWipeCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "wipe PATH",
		Short: "Make a device or file of this machine blank, so that it can become a new disk",
		Long: "Make a device or file of this machine blank, so that it can become a new disk. What it held is lost.\n" +
			"Only the 9 MiB that Flatstore checks are cleared, so this is quick, and is not a secure erase.\n" +
			"A device that is mounted, or that a server has open, is refused.",
		Example: "  flatstore disk wipe /dev/sdb",
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			path := absolute(args[0])
			err := tractserver.Wipe(cmd.Context(), path, func(contents string, sizeBytes int64) error {
				fmt.Fprintf(cmd.OutOrStdout(), "%s has %s, and holds %s.\n", path, formatBytes(sizeBytes), contents)
				if yes {
					return nil
				}
				return confirmWipe(cmd)
			})
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "%s is blank.\n", path)
			}
			return adviseServer(err)
		},
	}
	cmd.Flags().BoolVar(&yes, "yes", false, "do not ask first")
	// A variable left in the environment must not approve a wipe.
	keepFromEnvironment(cmd.Flags(), "yes")
	return cmd
}

func confirmWipe(cmd *cobra.Command) error {
	fmt.Fprint(cmd.ErrOrStderr(), "Wiping it cannot be undone. Type yes to go on: ")
	answer, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n') // No answer is not yes.
	if strings.TrimSpace(answer) != "yes" {
		return errors.New("nothing was wiped; answer yes, or give --yes")
	}
	return nil
}

func newDiskCreateCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "create PATH",
		Short: "Make an empty file on this machine, to replace a disk that was there",
		Long: "Make an empty file on this machine, to replace a disk that was there. A server creates no file where the\n" +
			"cluster has had a disk, since the right file system may not be mounted. Check that it is, and run this as\n" +
			"the server's user. A server that is waiting for the path formats the file within ten seconds,\n" +
			"once the disk that was there has been given up with `flatstore disk lost`.",
		Example: "  flatstore disk create /mnt/sdb/flatstore.disk",
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			path := absolute(args[0])
			if err := tractserver.Create(cmd.Context(), path); err != nil {
				return adviseServer(err)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s is blank, and can become a new disk.\n", path)
			return nil
		},
	}
}
