package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/tools/bench"
)

type benchFlags struct {
	config bench.Config
	sizes  []string
	chart  string
	json   bool
}

func newBenchCommand() *cobra.Command {
	f := benchFlags{config: bench.Config{MaxBytes: 3 << 30}}
	cmd := &cobra.Command{
		Use:   "bench NAME=URL...",
		Short: "Measure S3 servers side by side",
		Long: "Measure S3 servers side by side. They take turns, and every byte of an object is checked.\n" +
			"It makes buckets of its own and deletes them again, also after an error or Ctrl-C.\n\n" +
			"A server's key comes from NAME_ACCESS_KEY_ID, NAME_SECRET_ACCESS_KEY and NAME_REGION, with\n" +
			"its name in capitals, or else from the same with AWS.",
		Example: "  flatstore bench flatstore=http://127.0.0.1:9000 minio=http://127.0.0.1:9100\n" +
			"  flatstore bench here=http://127.0.0.1:9000 --size 1MiB --clients 64 --payload trailer",
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&f.sizes, "size", []string{"4KiB", "256KiB", "64MiB"}, "`size` of the objects (repeatable)")
	flags.DurationVar(&f.config.Duration, "duration", 3*time.Second, "the time for each workload")
	flags.IntVar(&f.config.Rounds, "rounds", 3, "how often to run each; the median counts")
	flags.IntVar(&f.config.Clients, "clients", 0, "requests at once (default: from 2 to 32, by workload)")
	flags.StringVar((*string)(&f.config.Payload), "payload", string(bench.Unsigned), "`how` uploads are vouched for: unsigned, signed, chunked or trailer")
	flags.Var((*byteSize)(&f.config.MaxBytes), "max-bytes", "the most to have stored at a time")
	flags.StringVar(&f.chart, "chart", "", "also draw the results in this SVG `file`")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	return cmd
}

func (f *benchFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.parse(args); err != nil {
		return err
	}
	if f.chart != "" {
		// Fail now, and not after minutes of measuring.
		if err := checkWritable(filepath.Dir(f.chart)); err != nil {
			return fmt.Errorf("--chart: %w", err)
		}
	}
	var line statusLine
	f.config.Progress = func(round int, endpoint, workload string) {
		line.show(fmt.Sprintf("Round %d of %d: %s, %s", round, f.config.Rounds, printable(endpoint), workload))
	}
	results, err := bench.Run(cmd.Context(), f.config)
	line.show("")
	if errors.Is(err, context.Canceled) && !errors.Is(err, bench.ErrLeftBehind) {
		return errors.New("stopped; what was written has been deleted")
	} else if err != nil {
		return err
	}
	if f.json {
		err = printJSON(cmd.OutOrStdout(), results)
	} else {
		err = printResults(cmd.OutOrStdout(), results)
	}
	if err == nil && f.chart != "" {
		err = os.WriteFile(f.chart, bench.Chart(results, len(args)), 0o644)
	}
	return err
}

func (f *benchFlags) parse(args []string) error {
	if len(args) == 0 {
		return errors.New("name a server, as in: flatstore bench here=http://127.0.0.1:9000")
	}
	for _, arg := range args {
		name, address, named := strings.Cut(arg, "=")
		if !named || name == "" {
			return fmt.Errorf("%q is not NAME=URL, such as here=http://127.0.0.1:9000", arg)
		}
		found, err := findEndpoint(address, strings.ToUpper(strings.ReplaceAll(name, "-", "_")), "AWS")
		if err != nil {
			return err
		}
		f.config.Endpoints = append(f.config.Endpoints,
			bench.Endpoint{Name: name, URL: found.url, AccessKey: found.accessKey, SecretKey: found.secretKey, Region: found.region})
	}
	for _, text := range f.sizes {
		var size byteSize
		if err := size.Set(text); err != nil {
			return fmt.Errorf("--size %q: %w", text, err)
		}
		f.config.Sizes = append(f.config.Sizes, int64(size))
	}
	return nil
}

func printResults(out io.Writer, results []bench.Result) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "WORKLOAD\tCLIENTS\tSERVER\tRATE\tP50\tP99\tFIRST ÷ THIS")
	for _, r := range results {
		workload, clients, ratio := r.Workload, fmt.Sprint(r.Clients), ""
		if r.Endpoint != results[0].Endpoint {
			workload, clients, ratio = "", "", fmt.Sprintf("%.2f×", r.Ratio)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%9s %s\t%.1f ms\t%.1f ms\t%s\n", workload, clients, printable(r.Endpoint),
			humanize.Comma(int64(math.Round(r.Rate))), r.Unit, r.MedianMillis, r.P99Millis, ratio)
	}
	return table.Flush()
}
