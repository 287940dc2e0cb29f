package main

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/flatstore/flatstore/internal/secret"
)

// printWelcome says how to reach the server. Standard output often ends up in a
// log, so the lines to paste fetch the secret key rather than show it.
func printWelcome(out io.Writer, ports *frontend, dir string, key rootKey) {
	secretKey := "$" + secret.SecretKey.Variable()
	if key.secret.File != "" {
		secretKey = "$(cat " + shellQuote(absolute(key.secret.File)) + ")"
	}
	printAddresses(out, ports)
	fmt.Fprintf(out, `  data   %s

To use it with aws-cli, paste:

  export AWS_ACCESS_KEY_ID=%s
  export AWS_SECRET_ACCESS_KEY="%s"
  export AWS_ENDPOINT_URL=%s AWS_DEFAULT_REGION=%s
  aws s3 mb s3://photos

`, absolute(dir), shellQuote(key.access.Value), secretKey, ports.endpoint(), shellQuote(cmp.Or(ports.flags.gateway.Region, "us-east-1")))
}

func printAddresses(out io.Writer, ports *frontend) {
	fmt.Fprintf(out, "Flatstore is serving S3 at %s\n  admin  http://%s\n", ports.endpoint(), localAddress(ports.admin))
}

func absolute(path string) string {
	if full, err := filepath.Abs(path); err == nil {
		return full
	}
	return path
}

func shellQuote(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-"
	if strings.Trim(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
