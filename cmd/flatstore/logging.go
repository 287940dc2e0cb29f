package main

import (
	"fmt"
	"io"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/flatstore/flatstore/internal/base/logqueue"
)

// outputTimeout is how long a server waits for standard output or standard error to take its lines.
const outputTimeout = 2 * time.Second

type logFlags struct{ level, format string }

func (f *logFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.level, "log-level", "info", "debug, info, warn or error")
	flags.StringVar(&f.format, "log-format", "text", "text or json")
}

// serverOutput is where a server writes. Both streams go through queues, so
// that a file that hangs, or a pipe that nobody reads, does not stop the store.
type serverOutput struct {
	log            *zap.Logger
	stdout, stderr *logqueue.Queue
}

// withOutput runs a server, and then writes its last lines.
func (f *logFlags) withOutput(cmd *cobra.Command, run func(*cobra.Command, *serverOutput) error) error {
	out, err := f.open(cmd.OutOrStdout(), cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	defer out.close()
	// Otherwise the server would be killed when the program that reads its output exits.
	signal.Ignore(syscall.SIGPIPE)
	return run(cmd, out)
}

// open returns output whose log goes to stderr. A message that repeats is sampled, so that a failing
// disk cannot fill another with its log. zap syncs the queue before a Panic or a Fatal ends the process.
func (f *logFlags) open(stdout, stderr io.Writer) (*serverOutput, error) {
	level, err := zapcore.ParseLevel(f.level)
	if err != nil {
		return nil, fmt.Errorf("--log-level %q: want debug, info, warn or error", f.level)
	}
	encoder, err := f.encoder()
	if err != nil {
		return nil, err
	}
	// The count of lost lines bypasses the queue, which may be full again, and --log-level.
	direct := zapcore.NewCore(encoder, zapcore.AddSync(stderr), level)
	reportLost := func(lines int) {
		entry := zapcore.Entry{Level: zap.WarnLevel, Time: time.Now(), Message: "lines of this log were lost: its file or pipe was too slow, or full"}
		_ = direct.Write(entry, []zap.Field{zap.Int("lines", lines)}) // There is nowhere else to report it.
	}
	out := &serverOutput{
		stdout: logqueue.New(stdout, logqueue.Config{Timeout: outputTimeout}),
		stderr: logqueue.New(stderr, logqueue.Config{Timeout: outputTimeout, Lost: reportLost}),
	}
	core := zapcore.NewSamplerWithOptions(zapcore.NewCore(encoder, out.stderr, level), time.Second, 20, 1000)
	out.log = zap.New(core, zap.ErrorOutput(out.stderr))
	return out, nil
}

func (f *logFlags) encoder() (zapcore.Encoder, error) {
	config := zap.NewProductionEncoderConfig()
	config.EncodeTime, config.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	switch f.format {
	case "text":
		return zapcore.NewConsoleEncoder(config), nil
	case "json":
		return zapcore.NewJSONEncoder(config), nil
	}
	return nil, fmt.Errorf("--log-format %q: want text or json", f.format)
}

// greet prints a greeting, and waits a little for it, so that an access log on standard output follows it.
func (o *serverOutput) greet(write func(io.Writer)) {
	write(o.stdout)
	if err := o.stdout.Sync(); err != nil {
		o.log.Warn("cannot print to standard output", zap.Error(err))
	}
}

// close gives up on lines that are not taken in time. That is no failure of the server.
func (o *serverOutput) close() {
	_ = o.stdout.Close()
	_ = o.stderr.Close()
}

// printLastError prints the error that ends a command. A server does not wait long
// for that: it must exit even if its log hangs, so that it can be started again.
func printLastError(cmd *cobra.Command, err error) {
	stderr := cmd.ErrOrStderr()
	if cmd.GroupID == serversGroup {
		queue := logqueue.New(stderr, logqueue.Config{Timeout: outputTimeout})
		defer queue.Close()
		stderr = queue
	}
	fmt.Fprintln(stderr, "flatstore:", err)
}
