package main

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/job"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/link"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// maxLocalWorkers catches a slip of the finger before it fills the machine.
const maxLocalWorkers = 64

type sortFlags struct {
	cluster      clusterFlags
	options      job.Options
	localWorkers int
	replicas     uint8
}

func newSortCommand() *cobra.Command {
	f := sortFlags{options: job.Options{MemoryBytes: 1 << 30}}
	cmd := &cobra.Command{
		Use:   "sort GUID",
		Short: "Sort a blob, and print the output blobs' GUIDs in order",
		Long: "Sort a blob by key, and records with equal keys by their other bytes.\n\n" +
			"Each worker writes one blob. Their GUIDs are printed, in order, once all are complete.\n" +
			"A sort that fails prints none, and deletes what it wrote.",
		Example: "  flatsort sort $input --workers 4 --memory 2GiB\n" +
			"  flatsort sort $input --remote-workers node1:7400,node2:7400",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.localWorkers, "workers", min(runtime.GOMAXPROCS(0), 4), "start this `number` of workers on this machine")
	flags.StringSliceVar(&f.options.Workers, "remote-workers", nil, "use the workers that listen at these `addresses`")
	flags.Var((*byteSize)(&f.options.MemoryBytes), "memory", "each worker's buffers; what does not fit takes two passes")
	flags.BoolVar(&f.options.Uniform, "uniform", false, "do not sample: assume that keys are uniform over all byte values")
	flags.BoolVar(&f.options.Static, "static", false, "give each worker an equal share to read, in place of grants on request")
	flags.DurationVar(&f.options.Timeout, "worker-timeout", 30*time.Second, "take a worker, or the head, for dead after so long a silence")
	registerFormat(flags, &f.options.Format)
	registerReplicas(flags, &f.replicas)
	f.cluster.register(flags)
	return cmd
}

func (f *sortFlags) validate(cmd *cobra.Command) error {
	switch given, err := either(cmd.Flags(), "workers", "remote-workers"); {
	case err != nil:
		return err
	case f.options.Timeout < 100*time.Millisecond:
		return errors.New("--worker-timeout must be at least 100ms")
	case given == "remote-workers" && len(f.options.Workers) == 0:
		return errors.New("--remote-workers is empty")
	case given == "remote-workers":
		f.localWorkers = 0
		trimAll(f.options.Workers)
	case f.localWorkers < 1 || f.localWorkers > maxLocalWorkers:
		return fmt.Errorf("--workers must be from 1 to %d", maxLocalWorkers)
	}
	return f.options.Format.Check()
}

func (f *sortFlags) run(cmd *cobra.Command, input string) error {
	if err := f.validate(cmd); err != nil {
		return err
	}
	ctx, began := cmd.Context(), time.Now()
	cluster, err := f.cluster.dial(ctx)
	if err != nil {
		return err
	}
	defer cluster.Close()
	credentials, err := link.NewCredentials(f.cluster.config.Secret, f.cluster.config.Plaintext)
	if err != nil {
		return err
	}
	if f.localWorkers > 0 {
		local, err := startLocalWorkers(ctx, f.localWorkers, f.cluster.config)
		if err != nil {
			return err
		}
		defer local.stop()
		f.options.Workers = local.addresses
	}
	f.options.Input, f.options.Replicas = input, int(f.replicas)
	outputs, err := job.Sort(ctx, cluster, credentials, f.options)
	if err != nil {
		return err
	}
	f.summarize(cmd.ErrOrStderr(), outputs, time.Since(began))
	var guids []string
	for _, output := range outputs {
		guids = append(guids, output.GUID)
	}
	// In one write, so that a reader cannot be left with only the first few.
	if _, err := fmt.Fprintln(cmd.OutOrStdout(), strings.Join(guids, "\n")); err != nil {
		return errors.Join(err, store.Discard(ctx, cluster, guids...))
	}
	return nil
}

func (f *sortFlags) summarize(w io.Writer, outputs []job.Output, took time.Duration) {
	var records int64
	for i, output := range outputs {
		records += output.Records
		fmt.Fprintf(w, "worker %d at %s: read %d tracts, wrote %d records, spilled %s\n",
			i+1, f.options.Workers[i], output.TractsRead, output.Records, humanize.Bytes(uint64(output.SpilledBytes)))
	}
	bytes := uint64(records) * uint64(f.options.Format.Bytes)
	fmt.Fprintf(w, "sorted %d records (%s) in %v, at %s/s\n",
		records, humanize.Bytes(bytes), took.Round(time.Millisecond), humanize.Bytes(uint64(float64(bytes)/took.Seconds())))
}
