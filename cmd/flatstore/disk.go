package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func newDiskCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "disk", Short: "List, drain, give up and wipe disks"}
	cmd.AddCommand(
		newStatusListCommand("disk", "List the disks, in the order in which they joined", func(status *admin.Status) any { return status.Disks },
			func(out io.Writer, status *admin.Status) error { return printDisks(out, status.Disks) }),
		clusterCommand{
			kind: wire.DrainDisk, use: "drain ID", short: "Move a disk's data to the others, so that it can be removed",
			example: "disk drain 5f3a    # the first four digits will do", choices: diskChoices,
			done: "Disk %s is draining. Remove it when `flatstore disk list` says that it is drained.",
		}.command(),
		clusterCommand{
			kind: wire.UndrainDisk, use: "undrain ID", short: "Put a disk that is draining or drained back to use",
			example: "disk undrain 5f3a", choices: diskChoices, done: "Disk %s takes its share again.",
		}.command(),
		newDiskLostCommand(), newDiskCreateCommand(), newDiskWipeCommand(),
	)
	return cmd
}

func newDiskLostCommand() *cobra.Command {
	cmd := clusterCommand{
		kind: wire.LoseDisk, use: "lost ID", short: "Give up a dead disk for good, with anything that only it held",
		example: "disk lost 5f3a", choices: diskChoices,
		done: "Disk %s is given up. When `flatstore status` says ok, `flatstore check` names any object that went with it.\n" +
			"To replace it, put a blank device in its place, or run `flatstore disk create PATH` for a file.",
	}.command()
	cmd.Long = cmd.Short + ".\n\n" +
		"If you also store blobs with the fds library or `flatstore blob`, what only this disk held of them then reads as zeros."
	return cmd
}

func diskChoices(status *admin.Status) []string {
	return mapToStrings(status.Disks, func(disk admin.Disk) string {
		return cobra.CompletionWithDesc(disk.ID, disk.State+", "+printable(disk.Host+":"+disk.Path))
	})
}

func printDisks(out io.Writer, disks []admin.Disk) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "DISK\tSTATE\tROWS\tUSED\tFREE\tPLACE\tPATH")
	for _, disk := range disks {
		place := slices.DeleteFunc([]string{disk.Site, disk.Rack, disk.Host}, func(name string) bool { return name == "" })
		fmt.Fprintf(table, "%s\t%s\t%d\t%s\t%s\t%s\t%s\n", disk.ID, disk.State, disk.Rows,
			formatBytes(disk.UsedBytes), formatBytes(disk.FreeBytes), printable(strings.Join(place, "/")), printable(disk.Path))
	}
	return table.Flush()
}
