package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/flatstore/flatstore/fds"
)

func newBlobCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "blob",
		Short: "Read and write blobs, straight from the disks",
		Long: "Read and write mutable blobs, straight from the disks. A blob is named by a GUID, and is no\n" +
			"S3 object. Nothing lists blobs, so keep their GUIDs.\n\n" +
			"--meta names a cluster's metaservers, or the port that `flatstore serve --cluster-listen`\n" +
			"opens. The secret comes from FLATSTORE_CLUSTER_SECRET, from the file named by the same with\n" +
			"_FILE, or from the --data of that `serve`.",
		Example: "  flatstore serve --cluster-listen 127.0.0.1:7000 &\n" +
			"  export FLATSTORE_META=127.0.0.1:7000\n" +
			"  guid=$(flatstore blob put film.mp4)\n" +
			"  flatstore blob get $guid > copy.mp4",
	}
	cmd.AddCommand(newBlobPutCommand(), newBlobGetCommand(), newBlobStatCommand(), newBlobRemoveCommand(), newBlobAppendCommand())
	return cmd
}

func newBlobGetCommand() *cobra.Command {
	var f blobFlags
	cmd := &cobra.Command{
		Use:     "get GUID",
		Short:   "Write a blob to standard output",
		Example: "  flatstore blob get $guid --meta a:7000 > copy.mp4",
		Args:    namedArgs("GUID"),
		RunE: f.onBlob(func(cmd *cobra.Command, blob *fds.Blob, _ []string) error {
			size, err := blob.Size(cmd.Context())
			if err != nil {
				return err
			}
			reader, out := blob.NewReader(cmd.Context(), 0, size), cmd.OutOrStdout()
			defer reader.Close()
			// A bar would be drawn over the data.
			if !term.IsTerminal(int(os.Stdout.Fd())) {
				progress := &byteProgress{total: size}
				defer progress.clear()
				out = io.MultiWriter(out, progress)
			}
			_, err = reader.WriteTo(out)
			return err
		}),
	}
	f.register(cmd.Flags())
	return cmd
}

// blobStat's field names are promised to scripts.
type blobStat struct {
	GUID     string `json:"guid"`
	Bytes    int64  `json:"bytes"`
	Tracts   int64  `json:"tracts"`
	Replicas int    `json:"replicas"`
}

func newBlobStatCommand() *cobra.Command {
	var f blobFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "stat GUID",
		Short:   "Show a blob's size and number of copies",
		Example: "  flatstore blob stat $guid --meta a:7000 --json",
		Args:    namedArgs("GUID"),
		RunE: f.onBlob(func(cmd *cobra.Command, blob *fds.Blob, _ []string) error {
			size, err := blob.Size(cmd.Context())
			if err != nil {
				return err
			}
			stat := blobStat{blob.GUID().String(), size, (size + fds.TractBytes - 1) / fds.TractBytes, blob.Replicas()}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), stat)
			}
			table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			fmt.Fprintf(table, "GUID\t%s\nSize\t%s (%s bytes)\nTracts\t%s\nCopies\t%d\n",
				stat.GUID, formatBytes(size), humanize.Comma(size), humanize.Comma(stat.Tracts), stat.Replicas)
			return table.Flush()
		}),
	}
	f.register(cmd.Flags())
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func newBlobRemoveCommand() *cobra.Command {
	var f blobFlags
	cmd := &cobra.Command{
		Use:     "rm GUID",
		Short:   "Delete a blob",
		Example: "  flatstore blob rm $guid --meta a:7000",
		Args:    namedArgs("GUID"),
		RunE: func(cmd *cobra.Command, args []string) error {
			guid, err := fds.ParseGUID(args[0])
			if err != nil {
				return err
			}
			return f.connect(cmd.Context(), func(ctx context.Context, client *fds.Client) error { return client.Delete(ctx, guid) })
		},
	}
	f.register(cmd.Flags())
	return cmd
}
