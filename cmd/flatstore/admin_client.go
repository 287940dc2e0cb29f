package main

import (
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/cluster/secret"
)

// clientFlags are those of the commands that talk to an admin port.
type clientFlags struct {
	admin, dir string
	json       bool
}

func (f *clientFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.admin, "admin", defaultAdmin, "`address` of the admin port, or its URL if it has TLS")
	flags.StringVar(&f.dir, "data", defaultDataDir, "`directory` in which to find the root key, unless the environment has it")
}

func (f *clientFlags) registerWithJSON(flags *pflag.FlagSet) {
	f.register(flags)
	flags.BoolVar(&f.json, "json", false, "print JSON")
}

// runE turns a call of the admin API into a command, and says what to do about its errors.
func (f *clientFlags) runE(run func(*cobra.Command, *admin.Client, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		key, err := findClientKey(cmd.Flags(), f.dir)
		if err != nil {
			return err
		}
		signer := auth.Signer{AccessKey: key.access.Value, Secret: key.secret.Value}
		return f.advise(run(cmd, &admin.Client{Address: f.admin, Signer: signer}, args))
	}
}

func (f *clientFlags) advise(err error) error {
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("nothing listens at %s: start the server, or give its --admin address", f.admin)
	}
	if _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); untrusted {
		return fmt.Errorf("the certificate of %s is not trusted: name its authority's PEM file in SSL_CERT_FILE", f.admin)
	}
	refusal, refused := errors.AsType[*admin.Error](err)
	if !refused {
		return err
	}
	switch refusal.Code {
	case "InvalidAccessKeyId", "SignatureDoesNotMatch":
		return fmt.Errorf("%s has another root key (%s): set %s and %s, or give its --data",
			f.admin, refusal.Code, secret.AccessKey.Variable(), secret.SecretKey.Variable())
	case "RequestTimeTooSkewed":
		return fmt.Errorf("this machine's clock says %s, which is over 15 minutes from that of %s: set the one that is wrong, by NTP",
			formatTime(time.Now(), ""), f.admin)
	case "Refused", "Failed":
		return errors.New(refusal.Message)
	}
	return err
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
