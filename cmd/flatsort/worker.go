package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/job"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/link"
)

// announcement begins a worker's first line of output, which ends with its address.
const announcement = "worker listening at "

type workerFlags struct {
	cluster clusterFlags
	listen  string
	child   bool
}

func newWorkerCommand() *cobra.Command {
	var f workerFlags
	cmd := &cobra.Command{
		Use:     "worker",
		Short:   "Work for any `flatsort sort` that knows the cluster secret",
		Example: "  flatsort worker --listen :7400 --meta meta1:7000",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.listen, "listen", "127.0.0.1:7400", "`address` for the head and the other workers")
	flags.BoolVar(&f.child, "child", false, "log nothing, and exit when standard input ends, as those that --workers starts do")
	f.cluster.register(flags)
	return cmd
}

func (f *workerFlags) run(cmd *cobra.Command) error {
	if _, _, err := net.SplitHostPort(f.listen); err != nil {
		// An empty address in particular must be refused: it would listen on every interface.
		return fmt.Errorf("--listen: %w", err)
	}
	// The heap is mostly buffers that last for the whole sort and hold no pointers. So
	// collecting is cheap, and the usual pace would let garbage double the memory limit.
	debug.SetGCPercent(5)
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	worker := job.Worker{Ended: func(err error) { logEnd(cmd.ErrOrStderr(), err) }}
	if f.child {
		worker.Ended = func(error) {} // The head reports it.
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // However it ends, the head is gone.
			cancel()
		}()
	}
	cluster, err := f.cluster.dial(ctx)
	if err != nil {
		return err
	}
	defer cluster.Close()
	worker.Store = cluster
	if worker.Credentials, err = link.NewCredentials(f.cluster.config.Secret, f.cluster.config.Plaintext); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", f.listen)
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%s%s\n", announcement, listener.Addr())
	return worker.Serve(ctx, listener)
}

func logEnd(w io.Writer, err error) {
	if err != nil {
		fmt.Fprintln(w, "flatsort:", err)
	} else {
		fmt.Fprintln(w, "finished a sort")
	}
}
