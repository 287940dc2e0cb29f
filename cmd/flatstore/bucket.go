package main

import (
	"fmt"
	"io"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

func newBucketCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "bucket",
		Short:   "List buckets, and set their quotas and image sizes",
		Example: "  flatstore bucket list\n  flatstore bucket quota albums --bytes 10GiB",
	}
	cmd.AddCommand(newQuotaCommand(), newResizeCommand(), newTableCommand("list", "List every account's buckets, with what they hold",
		"  flatstore bucket list\n  flatstore bucket list --json", (*admin.Client).Buckets, printBuckets))
	return cmd
}

func newQuotaCommand() *cobra.Command {
	var f clientFlags
	var bytes, objects int64
	cmd := &cobra.Command{
		Use:   "quota NAME",
		Short: "Show or set a bucket's quota",
		Long: "Show what a bucket holds and its quota, after setting the bounds that are given.\n" +
			"Old versions count, and so do the bytes of unfinished uploads. A write that would pass\n" +
			"a bound fails with QuotaExceeded. Nothing is deleted to meet one.",
		Example: "  flatstore bucket quota albums\n" +
			"  flatstore bucket quota albums --bytes 10GiB --objects 50000\n" +
			"  flatstore bucket quota albums --bytes 0    # lifts it",
		Args:              oneArgument,
		ValidArgsFunction: completeBuckets(&f),
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, args []string) error {
			request := admin.QuotaRequest{Bucket: args[0]}
			if cmd.Flags().Changed("bytes") {
				request.Bytes = &bytes
			}
			if cmd.Flags().Changed("objects") {
				request.Objects = &objects
			}
			bucket, err := client.Quota(cmd.Context(), request)
			return f.print(cmd, bucket, err, func(out io.Writer) { printBuckets(out, []admin.Bucket{bucket}) })
		}),
	}
	cmd.Flags().Var((*byteSize)(&bytes), "bytes", "the most that it may hold, such as 10GiB; 0 lifts the bound")
	cmd.Flags().Int64Var(&objects, "objects", 0, "the largest `number` of objects; 0 lifts the bound")
	f.registerWithJSON(cmd.Flags())
	return cmd
}

func printBuckets(out io.Writer, buckets []admin.Bucket) {
	fmt.Fprintln(out, "BUCKET\tOWNER\tSIZE\tOBJECTS\tCREATED")
	for _, bucket := range buckets {
		fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%s\n", bucket.Name, bucket.Owner, describeUse(bucket.Bytes, bucket.QuotaBytes, formatBytes),
			describeUse(bucket.Objects, bucket.QuotaObjects, humanize.Comma), formatTime(bucket.Created, "-"))
	}
}

func describeUse(used, quota int64, format func(int64) string) string {
	if quota == 0 {
		return format(used) + " (no quota)"
	}
	return fmt.Sprintf("%s of %s (%d%%)", format(used), format(quota), int64(100*float64(used)/float64(quota)))
}
