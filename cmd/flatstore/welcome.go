package main

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/flatstore/flatstore/internal/cluster/secret"
)

// printWelcome says how to reach the server. Standard output often ends up in a
// log, so the lines to paste fetch the secret key rather than show it.
func printWelcome(out io.Writer, ports *ports, dir string, key rootKey) {
	secretKey := "$" + secret.SecretKey.Variable()
	if key.secret.File != "" {
		secretKey = "$(cat " + shellQuote(absolute(key.secret.File)) + ")"
	}
	// Older releases of aws-cli ignore the variable, and would go to AWS.
	first := "s3 mb s3://photos"
	if len(ports.flags.gateway.FirstBuckets) > 0 {
		first = "s3 ls"
	}
	printAddresses(out, ports)
	fmt.Fprintf(out, `  data   %s

The admin address has the console, for a browser. Its key is the one below.
To use it with aws-cli, paste:

  export AWS_ACCESS_KEY_ID=%s
  export AWS_SECRET_ACCESS_KEY="%s"
  export AWS_ENDPOINT_URL=%s AWS_DEFAULT_REGION=%s
  aws --endpoint-url "$AWS_ENDPOINT_URL" %s

`, absolute(dir), shellQuote(key.access.Value), secretKey, ports.endpoint(), shellQuote(cmp.Or(ports.flags.gateway.Region, "us-east-1")), first)
}

func printAddresses(out io.Writer, ports *ports) {
	fmt.Fprintf(out, "Flatstore is serving S3 at %s\n  admin  %s\n", ports.endpoint(), localURL(ports.admin, ports.adminTLS != nil))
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
