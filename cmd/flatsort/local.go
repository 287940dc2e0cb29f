package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/flatstore/flatstore/fds"
)

// stopTimeout is how long a worker may take to exit. The head has deleted its blobs by then.
const stopTimeout = 5 * time.Second

// localWorkers are children of the head. Each exits when its standard input ends,
// so none outlives the head, however that dies.
type localWorkers struct {
	addresses []string
	commands  []*exec.Cmd
	cancel    context.CancelFunc
}

func startLocalWorkers(ctx context.Context, count int, cluster fds.Config) (_ *localWorkers, err error) {
	ctx, cancel := context.WithCancel(ctx)
	l := &localWorkers{cancel: cancel}
	defer func() {
		if err != nil {
			l.stop()
		}
	}()
	var outputs []io.Reader
	for range count {
		output, err := l.start(ctx, cluster)
		if err != nil {
			return nil, fmt.Errorf("starting a worker: %w", err)
		}
		outputs = append(outputs, output)
	}
	for i, output := range outputs {
		line, err := bufio.NewReader(output).ReadString('\n')
		if err != nil {
			return nil, fmt.Errorf("worker %d exited before it began: %w", i+1, err)
		}
		l.addresses = append(l.addresses, strings.TrimSpace(strings.TrimPrefix(line, announcement)))
	}
	return l, nil
}

func (l *localWorkers) start(ctx context.Context, cluster fds.Config) (output io.Reader, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, self, "worker", "--child", "--listen", "127.0.0.1:0",
		"--meta", strings.Join(cluster.Meta, ","), fmt.Sprint("--plaintext=", cluster.Plaintext))
	// The head's file may have been a pipe, which cannot be read again.
	cmd.Env = append(os.Environ(), "FLATSTORE_CLUSTER_SECRET="+cluster.Secret, "FLATSTORE_CLUSTER_SECRET_FILE=")
	cmd.Stderr = os.Stderr
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if output, err = cmd.StdoutPipe(); err != nil {
		return nil, err
	}
	cmd.Cancel, cmd.WaitDelay = input.Close, stopTimeout
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	l.commands = append(l.commands, cmd)
	return output, nil
}

func (l *localWorkers) stop() {
	l.cancel()
	for _, cmd := range l.commands {
		_ = cmd.Wait() // The sort's outcome is already known.
	}
}
