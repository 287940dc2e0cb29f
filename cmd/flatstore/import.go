package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/flatstore/flatstore/internal/importer"
	"github.com/flatstore/flatstore/internal/secret"
)

const neverImported = "Version ids, modification times, owners, users and their keys are never carried."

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
	if err := f.parse(args); err != nil {
		return err
	}
	report := importReport{out: cmd.OutOrStdout(), json: f.json, dryRun: f.config.DryRun}
	if f.config.Found = report.add; term.IsTerminal(int(os.Stderr.Fd())) {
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

func (f *importFlags) parse(args []string) error {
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
	if err := f.findDestination(); err != nil {
		return err
	}
	return f.readAuthorities()
}

func (f *importFlags) findDestination() error {
	address, err := url.Parse(f.to)
	if err != nil || address.Host == "" || (address.Scheme != "http" && address.Scheme != "https") ||
		strings.TrimRight(f.to, "/") != address.Scheme+"://"+address.Host {
		return errors.New("--to is not the address of a server: want the likes of http://127.0.0.1:9000, with no key and no path")
	}
	key, err := findRootKey(secret.Find, f.dir)
	if errors.Is(err, secret.ErrNotSet) {
		return fmt.Errorf("%w, and %s has no key: set it, or give the destination's --data", err, absolute(f.dir))
	}
	f.config.Destination = importer.Endpoint{URL: address, AccessKey: key.access.Value, SecretKey: key.secret.Value, Region: f.region}
	return err
}

func (f *importFlags) readAuthorities() error {
	if f.ca == "" {
		return nil
	}
	text, err := os.ReadFile(f.ca)
	if err != nil {
		return fmt.Errorf("--ca-file: %w", err)
	}
	if f.config.Roots, err = x509.SystemCertPool(); err != nil {
		f.config.Roots = x509.NewCertPool()
	}
	if !f.config.Roots.AppendCertsFromPEM(text) {
		return fmt.Errorf("--ca-file: %s has no certificate in PEM", f.ca)
	}
	return nil
}

// explain says what to do about an error that ended an import.
func (f *importFlags) explain(err error) error {
	advice := ""
	if refusal, ok := errors.AsType[*importer.Refusal](err); ok {
		advice = adviseOnRefusal(refusal)
	} else if broken, ok := errors.AsType[*importer.LinkError](err); ok {
		advice = f.adviseOnLink(broken)
	}
	switch {
	case errors.Is(err, context.Canceled):
		return errors.New("stopped; run the same command to go on")
	case errors.Is(err, importer.ErrSameServer):
		advice = "give Flatstore's address in --to"
	case advice == "":
		return errors.New(printable(err.Error()))
	}
	return fmt.Errorf("%s: %s", printable(err.Error()), advice)
}

func adviseOnRefusal(refusal *importer.Refusal) string {
	key, region := "SOURCE_ACCESS_KEY_ID, SOURCE_SECRET_ACCESS_KEY and any SOURCE_SESSION_TOKEN", "SOURCE_REGION"
	if refusal.Side == importer.Destination {
		key, region = "FLATSTORE_ACCESS_KEY and FLATSTORE_SECRET_KEY, or --data", "--region"
	}
	switch refusal.Code {
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken":
		return "check " + key
	case "AccessDenied":
		return "give a key with more rights in " + key + ", or name only the buckets that it may read"
	case "RequestTimeTooSkewed":
		return "set the clocks of this machine and of the " + string(refusal.Side)
	case "AuthorizationHeaderMalformed", "InvalidRegion", "PermanentRedirect":
		return strings.TrimSpace("give the address of the right region, and set " + region + " to it " + printable(refusal.Region))
	case "NoSuchBucket":
		return "check its name, or name none to copy all"
	case "InsufficientStorage":
		return "add a disk, and run the same command to go on"
	case "":
		return "check that this is the address of its S3 port, and whether it takes http or https"
	}
	return ""
}

func (f *importFlags) adviseOnLink(broken *importer.LinkError) string {
	address := f.config.Source.URL
	if broken.Side == importer.Destination {
		address = f.config.Destination.URL
	}
	switch {
	case errors.Is(broken, syscall.ECONNREFUSED):
		return fmt.Sprintf("nothing listens at %s; start the %s or correct its address, and run this again", address.Host, broken.Side)
	case errors.As(broken, new(x509.UnknownAuthorityError)):
		return "give the certificate of its authority in --ca-file"
	case errors.As(broken, new(tls.RecordHeaderError)), errors.Is(broken, http.ErrSchemeMismatch):
		return "it does not speak TLS, so try http://" + address.Host
	case errors.Is(broken, importer.ErrNotS3):
		return address.Host + " may be a console; give the address of the S3 port"
	}
	return fmt.Sprintf("check that %s can be reached, and run this again", address)
}

// An importReport prints findings as they come, since there may be millions.
type importReport struct {
	out          io.Writer
	json, dryRun bool
	findings     int
	line         statusLine
	bar          progressBar
	// err is the first failure to print.
	err error
}

func (r *importReport) printf(format string, args ...any) {
	if _, err := fmt.Fprintf(r.out, format, args...); r.err == nil {
		r.err = err
	}
}

func (r *importReport) printJSON(before string, value any) {
	text, err := json.Marshal(value)
	if r.printf("%s%s", before, text); r.err == nil {
		r.err = err
	}
}

func (r *importReport) showProgress(doneBytes, totalBytes int64) { r.bar.show(doneBytes, totalBytes) }

// makeRoom wipes the bar, which the next progress draws again.
func (r *importReport) makeRoom() {
	if r.bar.bar != nil {
		_ = r.bar.bar.Clear() // It is only a picture.
	}
	if r.line.shown > 0 {
		r.line.show("")
	}
}

func (r *importReport) add(finding importer.Finding) {
	r.makeRoom()
	switch r.findings++; {
	case r.json && r.findings == 1:
		r.printJSON("{\"findings\": [\n  ", finding)
	case r.json:
		r.printJSON(",\n  ", finding)
	default:
		name := finding.Bucket
		if finding.Key != "" {
			name += "/" + finding.Key
		}
		if name = printable(name); finding.Version != "" {
			name += " (version " + printable(finding.Version) + ")"
		}
		r.printf("%-8s  %s: %s\n", finding.Kind, name, printable(finding.Reason))
	}
}

func (r *importReport) end(totals importer.Totals, finished bool) error {
	switch r.makeRoom(); {
	case r.json:
		if r.findings == 0 {
			r.printf(`{"findings": [`)
		}
		r.printJSON("\n], \"totals\": ", totals)
		r.printf(", \"dryRun\": %t, \"complete\": %t}\n", r.dryRun, finished && totals.Complete())
	case finished || totals != (importer.Totals{}):
		verb := "Copied"
		if r.dryRun {
			verb = "Would copy"
		}
		r.printf("%s: %d objects, versions and markers, of %s. Already there: %d. Updated: %d. Pruned: %d. Buckets: %d.\n%s\n",
			verb, totals.Copied, formatBytes(totals.CopiedBytes), totals.Present, totals.Updated, totals.Pruned, totals.Buckets, neverImported)
	}
	return r.err
}
