package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/object/warm"
	"github.com/flatstore/flatstore/tlt"
)

func registerWarmFlags(flags *pflag.FlagSet, config *warm.Config) {
	config.After, config.BytesPerSecond = warm.DefaultAfter, warm.DefaultBytesPerSecond
	flags.Var(positiveAge{(*age)(&config.After)}, "warm-after", "the age at which data moves to the warm tier, such as 7d or 12h")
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
		Example: "  flatstore warm run --older-than 7d",
		Args:    cobra.NoArgs,
		RunE: f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			var bar progressBar
			done, err := client.RunWarm(cmd.Context(), options, func(p admin.WarmProgress) { bar.show(p.DoneBytes, p.TotalBytes) })
			bar.clear()
			if err != nil {
				return err
			}
			if f.json {
				return printJSON(cmd.OutOrStdout(), done)
			}
			printWarmRun(cmd.OutOrStdout(), done)
			return nil
		}),
	}
	f.registerWithJSON(run.Flags())
	run.Flags().Var((*age)(&options.OlderThan), "older-than", "leave data hot that is younger than this, such as 7d or 12h")
	run.Flags().BoolVar(&options.Recode, "recode", false, "also rewrite the volumes that have an earlier code, after the cluster has grown")
	run.Flags().Var((*byteSize)(&options.BytesPerSecond), "bandwidth", "the most to move in a second (default: no limit)")
	cmd := &cobra.Command{Use: "warm", Short: "Move data to the erasure-coded tier"}
	cmd.AddCommand(run)
	return cmd
}

func printWarmRun(out io.Writer, done admin.WarmProgress) {
	if done.Volumes+done.Compacted+done.Paired+done.Restored == 0 {
		fmt.Fprintln(out, "Nothing to move: no hot data is old enough, and no volume is a quarter dead.")
		return
	}
	fmt.Fprintf(out, "Moved %s. Blobs packed: %s. Volumes written: %d, compacted: %d.\n",
		formatBytes(done.DoneBytes), humanize.Comma(done.Packed), done.Volumes, done.Compacted)
	if done.Paired+done.Restored > 0 {
		fmt.Fprintf(out, "Volumes paired across sites: %d, restored from other sites: %d.\n", done.Paired, done.Restored)
	}
	fmt.Fprintln(out, "The old copies are freed after the server's --grace, a minute by default.")
}

const day = 24 * time.Hour

// An age is a duration that is not negative, and may be given in whole days.
type age time.Duration

func (a *age) Set(text string) error {
	duration, err := time.ParseDuration(text)
	if count, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(count, 10, 16)
		duration = time.Duration(days) * day
	}
	if err != nil || duration < 0 {
		return errors.New("want an age such as 30d, 12h or 0s")
	}
	*a = age(duration)
	return nil
}

func (a *age) String() string {
	duration := time.Duration(*a)
	if duration > 0 && duration%day == 0 {
		return fmt.Sprintf("%dd", duration/day)
	}
	return duration.String()
}

func (*age) Type() string { return "age" }

type positiveAge struct{ *age }

func (a positiveAge) Set(text string) error {
	err := a.age.Set(text)
	if err == nil && *a.age == 0 {
		return errors.New("it must be positive")
	}
	return err
}
