package main

import (
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/flatstore/flatstore/internal/base/textfile"
	"github.com/flatstore/flatstore/internal/tools/importer"
)

type importFlags struct {
	config              importer.Config
	to, dir, region, ca string
	json                bool
}

func newImportBucketsCommand() *cobra.Command {
	f := importFlags{config: importer.Config{RetryPause: 200 * time.Millisecond}}
	cmd := &cobra.Command{
		Use:   "import SOURCE_URL [BUCKET...]",
		Short: "Copy buckets from MinIO or another S3 server",
		Long: "Copy buckets from MinIO or another S3 server: all of them, unless some are named. Metadata, tags,\n" +
			"versions, locks and settings come along, and every byte is checked. The source is only read.\n\n" +
			"Stop it at any time. Run again, it copies what is missing, new or changed. It lists what it\n" +
			"could not carry, and fails if that includes data.\n\n" +
			"The source's key comes from SOURCE_ACCESS_KEY_ID and SOURCE_SECRET_ACCESS_KEY, with SOURCE_REGION\n" +
			"and SOURCE_SESSION_TOKEN if it needs them. The destination's comes from FLATSTORE_ACCESS_KEY and\n" +
			"FLATSTORE_SECRET_KEY, or else is the root key in --data.",
		Example: "  export SOURCE_ACCESS_KEY_ID=... SOURCE_SECRET_ACCESS_KEY=...\n" +
			"  flatstore import http://minio.internal:9000 --dry-run\n" +
			"  flatstore import http://minio.internal:9000 photos backups --to https://s3.internal",
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.to, "to", "http://"+defaultListen, "`URL` of the Flatstore to copy into")
	flags.StringVar(&f.dir, "data", defaultDataDir, "`directory` in which to find its root key, unless the environment has a key")
	flags.StringVar(&f.region, "region", "us-east-1", "its `region`, if it was started with one")
	flags.StringVar(&f.ca, "ca-file", "", "also trust the authorities in this PEM `file`")
	flags.IntVar(&f.config.Parallel, "parallel", 16, "transfers at once")
	flags.BoolVar(&f.config.DryRun, "dry-run", false, "write nothing, and say what would be done")
	flags.BoolVar(&f.config.Quick, "quick", false, "judge earlier copies by the listings, which do not show changed tags or locks")
	flags.BoolVar(&f.config.Prune, "prune", false, "remove what an import copied and the source no longer has")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	return cmd
}

func (f *importFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.parse(cmd.Flags(), args); err != nil {
		return err
	}
	report := importReport{out: cmd.OutOrStdout(), json: f.json, dryRun: f.config.DryRun}
	f.config.Found = report.add
	if term.IsTerminal(int(os.Stderr.Fd())) {
		report.line.show("Listing the source")
		f.config.Progress = report.showProgress
	}
	totals, err := importer.Run(cmd.Context(), f.config)
	if failure := report.end(totals, err == nil); err != nil {
		return f.explain(err)
	} else if failure != nil || totals.Complete() {
		return failure
	}
	return fmt.Errorf("not everything is carried: %d missing, %d in conflict; see the list, and run it again once those are mended",
		totals.Missing, totals.Conflicts)
}

func (f *importFlags) parse(flags *pflag.FlagSet, args []string) error {
	if len(args) == 0 {
		return errors.New("name the source, as in: flatstore import http://minio.internal:9000")
	}
	if f.config.Parallel < 1 || f.config.Parallel > importer.MaxParallel {
		return fmt.Errorf("--parallel must be from 1 to %d", importer.MaxParallel)
	}
	source, err := findEndpoint(args[0], "SOURCE")
	if err != nil {
		return err
	}
	f.config.Buckets = args[1:]
	f.config.Source = importer.Endpoint{URL: source.url, AccessKey: source.accessKey, SecretKey: source.secretKey,
		Region: source.region, SessionToken: strings.TrimSpace(os.Getenv("SOURCE_SESSION_TOKEN"))}
	if err := f.findDestination(flags); err != nil {
		return err
	}
	return f.readAuthorities()
}

func (f *importFlags) findDestination(flags *pflag.FlagSet) error {
	address, err := parseServerURL(f.to)
	if err != nil {
		return fmt.Errorf("--to: %w", err)
	}
	key, err := findClientKey(flags, f.dir)
	f.config.Destination = importer.Endpoint{URL: address, AccessKey: key.access.Value, SecretKey: key.secret.Value, Region: f.region}
	return err
}

func (f *importFlags) readAuthorities() error {
	if f.ca == "" {
		return nil
	}
	text, err := textfile.Read(f.ca)
	if err != nil {
		return fmt.Errorf("--ca-file: %w", err)
	}
	if f.config.Roots, err = x509.SystemCertPool(); err != nil {
		f.config.Roots = x509.NewCertPool()
	}
	if !f.config.Roots.AppendCertsFromPEM([]byte(text)) {
		return fmt.Errorf("--ca-file: %s has no certificate in PEM", f.ca)
	}
	return nil
}
