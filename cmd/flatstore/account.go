package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

func newAccountCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "account",
		Short:   "Add and list the accounts that own buckets",
		Example: "  flatstore account add photos\n  flatstore account list",
	}
	cmd.AddCommand(newAccountAddCommand(), newTableCommand("list", "List the accounts",
		"  flatstore account list\n  flatstore account list --json", (*admin.Client).Accounts, printAccounts))
	return cmd
}

func newAccountAddCommand() *cobra.Command {
	var f clientFlags
	var email string
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add an account",
		Long: "Add an account. It owns the buckets that its keys make, and policies and ACLs know it by NAME:\n" +
			"up to 64 lower-case letters, digits, '-', '_' and '.'. An account is never removed or renamed.",
		Example: "  flatstore account add photos\n  flatstore account add ada --email ada@example.com",
		Args:    oneArgument,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, args []string) error {
			account, err := client.AddAccount(cmd.Context(), args[0], email)
			return f.print(cmd, account, err, func(out io.Writer) {
				fmt.Fprintf(out, "Added the account %s. Give it a key with `flatstore key add --account %[1]s`.\n", account.Name)
			})
		}),
	}
	cmd.Flags().StringVar(&email, "email", "", "`address` by which an ACL can name the account")
	f.registerWithJSON(cmd.Flags())
	return cmd
}

func printAccounts(out io.Writer, accounts []admin.Account) {
	fmt.Fprintln(out, "ACCOUNT\tEMAIL\tCREATED")
	for _, account := range accounts {
		fmt.Fprintf(out, "%s\t%s\t%s\n", account.Name, printable(cmp.Or(account.Email, "-")), formatTime(account.Created, "-"))
	}
}
