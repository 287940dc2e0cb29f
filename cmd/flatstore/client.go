package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/secret"
)

type rootKey struct{ access, secret secret.Secret }

func findRootKey(find func(secret.Name, string) (secret.Secret, error), dir string) (key rootKey, err error) {
	if key.access, err = find(secret.AccessKey, dir); err != nil {
		return key, err
	}
	key.secret, err = find(secret.SecretKey, dir)
	return key, err
}

// clientFlags are those of the commands that talk to an admin port.
type clientFlags struct {
	admin, dir string
	json       bool
}

func (f *clientFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.admin, "admin", defaultAdmin, "`address` of the admin port")
	flags.StringVar(&f.dir, "data", defaultDataDir, "`directory` in which to find the root key, unless the environment has it")
}

func (f *clientFlags) registerWithJSON(flags *pflag.FlagSet) {
	f.register(flags)
	flags.BoolVar(&f.json, "json", false, "print JSON")
}

// runE turns a call of the admin API into a command, and says what to do about its errors.
func (f *clientFlags) runE(run func(*cobra.Command, *admin.Client, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		key, err := findRootKey(secret.Find, f.dir)
		if errors.Is(err, secret.ErrNotSet) {
			return fmt.Errorf("%w, and %s has no key: set it, or give the server's --data", err, absolute(f.dir))
		} else if err != nil {
			return err
		}
		signer := auth.Signer{AccessKey: key.access.Value, Secret: key.secret.Value}
		err = run(cmd, &admin.Client{Address: f.admin, Signer: signer}, args)

		var refusal *admin.Error
		switch {
		case errors.Is(err, syscall.ECONNREFUSED):
			return fmt.Errorf("nothing listens at %s: start the server, or give its --admin address", f.admin)
		case errors.As(err, &refusal) && (refusal.Code == "InvalidAccessKeyId" || refusal.Code == "SignatureDoesNotMatch"):
			return fmt.Errorf("%s has another root key (%s): set %s and %s, or give its --data",
				f.admin, refusal.Code, secret.AccessKey.Variable(), secret.SecretKey.Variable())
		case refusal != nil && (refusal.Code == "Refused" || refusal.Code == "Failed"):
			return errors.New(refusal.Message)
		}
		return err
	}
}

func printJSON(out io.Writer, value any) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// printable quotes text that would otherwise steer the terminal or break the line.
func printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return text
}
