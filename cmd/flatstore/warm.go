package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/warm"
	"github.com/flatstore/flatstore/tlt"
)

func registerWarmFlags(flags *pflag.FlagSet, config *warm.Config) {
	config.After, config.BytesPerSecond = warm.DefaultAfter, warm.DefaultBytesPerSecond
	flags.Var((*positiveDuration)(&config.After), "warm-after", "the age at which data moves to the warm tier")
	flags.Func("warm-code", "erasure `code` of the warm tier, such as 6+3 (default: 10+4, or the widest that fits)", func(text string) (err error) {
		config.Code, err = tlt.ParseCode(text)
		return err
	})
	flags.Var((*byteSize)(&config.BytesPerSecond), "warm-bandwidth", "the most to pack or compact in a second, unasked")
}

func newWarmCommand() *cobra.Command {
	var f clientFlags
	var options warm.Options
	run := &cobra.Command{
		Use:   "run",
		Short: "Move data to the warm tier now, and compact it",
		Long: "Move data to the warm tier now, and compact the volumes that are a quarter dead. It returns\n" +
			"when that is done; the old copies are freed a minute later. Clients notice nothing, and\n" +
			"it can be stopped and run again at any time.",
		Example: "  flatstore warm run --older-than 168h",
		Args:    cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			if options.OlderThan < 0 {
				return errors.New("--older-than cannot be negative")
			}
			var bar progressBar
			done, err := client.RunWarm(cmd.Context(), options, func(p admin.WarmProgress) { bar.show(p.DoneBytes, p.TotalBytes) })
			if bar.clear(); err != nil {
				return err
			}
			if f.json {
				return printJSON(cmd.OutOrStdout(), done)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Moved %s. Blobs packed: %s. Volumes written: %d, compacted: %d.\n",
				formatBytes(done.DoneBytes), humanize.Comma(done.Packed), done.Volumes, done.Compacted)
			return nil
		}),
	}
	f.registerWithJSON(run.Flags())
	run.Flags().DurationVar(&options.OlderThan, "older-than", 0, "leave data hot that is younger than this")
	run.Flags().BoolVar(&options.Recode, "recode", false, "also rewrite the volumes that have an earlier code, after the cluster has grown")
	run.Flags().Var((*byteSize)(&options.BytesPerSecond), "bandwidth", "the most to move in a second (default: no limit)")
	cmd := &cobra.Command{Use: "warm", Short: "Move data to the erasure-coded tier"}
	cmd.AddCommand(run)
	return cmd
}

// A progressBar is drawn on standard error, if that is a terminal.
type progressBar struct{ bar *progressbar.ProgressBar }

func (b *progressBar) show(done, total int64) {
	if b.bar == nil && total > 0 && term.IsTerminal(int(os.Stderr.Fd())) {
		b.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionShowBytes(true),
			progressbar.OptionUseIECUnits(true), progressbar.OptionShowCount(), progressbar.OptionFullWidth())
	}
	if b.bar != nil {
		_ = b.bar.Set64(min(done, total)) // It is only a picture.
	}
}

func (b *progressBar) clear() {
	if b.bar != nil {
		_ = b.bar.Clear()
	}
}
