package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/cluster/secret"
)

const rotationHelp = `To replace the master key of ` + "`flatstore serve`" + `:
  1. flatstore master-key new --data DIR
  2. Restart the server.
  3. flatstore master-key rotate --data DIR

To replace that of a cluster, or one that is in the environment:
  1. Restart every gateway with the new key in FLATSTORE_MASTER_KEY, and the old one
     in FLATSTORE_PREVIOUS_MASTER_KEY.
  2. flatstore master-key rotate
  3. Drop FLATSTORE_PREVIOUS_MASTER_KEY.

No object is rewritten. A backup of the catalog needs the master key of its time.`

func newMasterKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "master-key",
		Short:   "Check and rotate the key that protects encrypted objects and issued keys",
		Long:    "The master key protects encrypted objects and the secrets of issued keys.\n\n" + rotationHelp,
		Example: "  flatstore master-key status",
	}
	cmd.AddCommand(newMasterKeyNewCommand(), newRotateCommand(), newResetCommand(), newTableCommand("status", "Say whether a gateway has the right master key",
		"  flatstore master-key status\n  flatstore master-key status --admin gateway2:9001 --json", (*admin.Client).MasterKey, printMasterKey))
	return cmd
}

func newMasterKeyNewCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:     "new",
		Short:   "Generate the next master key in the data directory of `flatstore serve`",
		Long:    "Move DIR/master-key to DIR/previous-master-key, and generate a new one.\n\n" + rotationHelp,
		Example: "  flatstore master-key new --data /var/lib/flatstore",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			keys, err := secret.BeginRotation(f.dir)
			return f.print(cmd, admin.Fingerprints(keys), err, func(out io.Writer) {
				fmt.Fprintf(out, "There is a new master key in %s. Back it up, restart the server, and run:\n\n"+
					"  flatstore master-key rotate --data %s\n", absolute(f.dir), shellQuote(absolute(f.dir)))
			})
		},
	}
	cmd.Flags().StringVar(&f.dir, "data", defaultDataDir, "the server's data `directory`")
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON")
	return cmd
}

func newRotateCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:     "rotate",
		Short:   "Retire the previous master key",
		Long:    "Wrap the cluster's keys under the new master key, and delete DIR/previous-master-key if there is one.\n\n" + rotationHelp,
		Example: "  flatstore master-key rotate --data /var/lib/flatstore\n  flatstore master-key rotate --admin gateway1:9001",
		Args:    cobra.NoArgs,
		RunE:    f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error { return rotate(cmd, client, &f) }),
	}
	f.registerWithJSON(cmd.Flags())
	return cmd
}

// rotate deletes a previous key's file only once a server that has read that very file has retired it.
func rotate(cmd *cobra.Command, client *admin.Client, f *clientFlags) error {
	files, err := secret.FindRotation(f.dir)
	if err != nil {
		return err
	}
	key, err := client.MasterKey(cmd.Context())
	if err != nil {
		return err
	}
	if files.Previous != "" && key.Fingerprints != admin.Fingerprints(files) {
		return fmt.Errorf("the server at %s does not have the master keys that are in %s: restart it first", f.admin, absolute(f.dir))
	}
	if key, err = client.RotateMasterKey(cmd.Context()); err != nil {
		return err
	}
	next := "Drop " + secret.PreviousMasterKey.Variable() + " from every gateway's settings."
	if files.Previous != "" && key.Fingerprints == admin.Fingerprints(files) {
		next, err = "It is deleted from "+absolute(f.dir)+".", secret.EndRotation(f.dir)
	}
	return f.print(cmd, key, err, func(out io.Writer) {
		fmt.Fprintf(out, "Rotated to the master key %s. Only older backups of the catalog need the previous one.\n%s\n", key.Current, next)
	})
}

func newResetCommand() *cobra.Command {
	var f clientFlags
	var accepted bool
	cmd := &cobra.Command{
		Use:   "reset --accept-loss",
		Short: "Give up a master key that is lost",
		Long: "Give up the cluster's master key, and go on with the one that the gateway has. The objects\n" +
			"that are encrypted and the keys that were issued so far can then never be used again, even\n" +
			"if the key turns up: delete and revoke them.",
		Example: "  flatstore master-key reset --accept-loss",
		Args:    cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			if !accepted {
				return errors.New("this loses every encrypted object and issued key for good: give --accept-loss if that is meant")
			}
			key, err := client.ResetMasterKey(cmd.Context())
			return f.print(cmd, key, err, func(out io.Writer) { fmt.Fprintf(out, "The cluster's master key is now %s.\n", key.Current) })
		}),
	}
	f.registerWithJSON(cmd.Flags())
	cmd.Flags().BoolVar(&accepted, "accept-loss", false, "lose what the old key protects")
	keepFromEnvironment(cmd.Flags(), "accept-loss")
	return cmd
}

func printMasterKey(out io.Writer, key admin.MasterKey) {
	meaning := map[admin.MasterKeyState]string{
		admin.MasterKeyUnused:   "nothing depends on it yet",
		admin.MasterKeyOK:       "it opens the cluster's keys",
		admin.MasterKeyRotating: "once every gateway has this key, run `flatstore master-key rotate`",
		admin.MasterKeyWrong:    "this gateway can use neither encrypted objects nor issued keys",
	}
	fmt.Fprintf(out, "State\t%s: %s\nFingerprint\t%s\n", key.State, meaning[key.State], key.Current)
	switch {
	case key.Previous != "" && key.State == admin.MasterKeyOK:
		fmt.Fprintf(out, "Previous\t%s, which is no longer needed\n", key.Previous)
	case key.Previous != "":
		fmt.Fprintf(out, "Previous\t%s\n", key.Previous)
	}
	if key.Generations > 0 {
		fmt.Fprintf(out, "Generations\t%d\n", key.Generations)
	}
}
