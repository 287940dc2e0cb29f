package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/wire"
)

func newDiskCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "disk", Short: "List, drain and give up disks"}
	cmd.AddCommand(
		newListCommand("List the disks, in the order in which they joined", func(status *admin.Status) any { return status.Disks },
			func(out io.Writer, status *admin.Status) error { return printDisks(out, status.Disks) }),
		newOrderCommand(wire.DrainDisk, "drain ID", "Move a disk's data to the others, so that it can be removed",
			"Disk %s is draining. Remove it when `flatstore disk list` says that it is drained."),
		newOrderCommand(wire.UndrainDisk, "undrain ID", "Put a disk that is draining or drained back to use",
			"Disk %s takes its share again."),
		newOrderCommand(wire.LoseDisk, "lost ID", "Give up a dead disk for good, with anything that only it held",
			"Disk %s is given up. When `flatstore status` says ok, `flatstore check` names any object that went with it.\n"+
				"What only it held of mutable blobs now reads as zeros."),
	)
	return cmd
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
