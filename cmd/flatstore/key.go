package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

func newKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "key",
		Short:   "Issue, list and revoke access keys",
		Example: "  flatstore key add --account photos --bucket albums\n  flatstore key list",
	}
	cmd.AddCommand(newKeyAddCommand(), newKeyRevokeCommand(), newTableCommand("list", "List the issued keys, without their secrets",
		"  flatstore key list\n  flatstore key list --json    # with their policies", (*admin.Client).Keys, printKeys))
	return cmd
}

func newKeyRevokeCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:     "revoke ACCESS_KEY",
		Short:   "Revoke a key, at once on every gateway",
		Long:    "Revoke a key, at once on every gateway, and with it the URLs and forms that it has signed.",
		Example: "  flatstore key revoke FSQ7ZK3M2XW5B4NRTA6C",
		Args:    oneArgument,
		ValidArgsFunction: completeFrom(&f, (*admin.Client).Keys, func(keys []admin.Key) []string {
			return mapToStrings(keys, func(key admin.Key) string { return cobra.CompletionWithDesc(key.AccessKey, key.Account) })
		}),
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, args []string) error {
			err := client.RevokeKey(cmd.Context(), args[0])
			return f.print(cmd, map[string]string{"revoked": args[0]}, err, func(out io.Writer) {
				fmt.Fprintf(out, "Revoked the key %s.\n", args[0])
			})
		}),
	}
	f.registerWithJSON(cmd.Flags())
	return cmd
}

func printKeys(out io.Writer, keys []admin.Key) {
	fmt.Fprintln(out, "ACCESS KEY\tACCOUNT\tLIMITS\tCREATED\tEXPIRES")
	for _, key := range keys {
		fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%s\n", key.AccessKey, key.Account, describeLimits(key), formatTime(key.Created, "-"), describeExpiry(key))
	}
}

func describeLimits(key admin.Key) string {
	switch {
	case key.Policy != nil:
		return "policy"
	case key.Bucket != "" && key.ReadOnly:
		return "bucket " + key.Bucket + ", read-only"
	case key.Bucket != "":
		return "bucket " + key.Bucket
	case key.ReadOnly:
		return "read-only"
	}
	return "none"
}

func describeExpiry(key admin.Key) string {
	if key.Expired {
		return formatTime(key.Expires, "") + " (expired)"
	}
	return formatTime(key.Expires, "never")
}
