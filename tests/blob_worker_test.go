package tests

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// workerVariable makes this test binary a client of a cluster, for a test to kill.
const workerVariable = "FLATSTORE_TEST_BLOB_WORKER"

func init() {
	if job := os.Getenv(workerVariable); job != "" {
		if err := work(job, strings.Split(os.Args[1], ","), os.Args[2]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	}
}

func (b blobs) startWorker(job string, guid fds.GUID) *process {
	b.t.Helper()
	self, err := os.Executable()
	must(b.t, err)
	cmd := exec.Command(self, strings.Join(b.meta, ","), guid.String())
	cmd.Env = cleanEnvironment(workerVariable + "=" + job)
	return start(b.t, cmd)
}

func work(job string, meta []string, name string) error {
	ctx := context.Background()
	guid, err := fds.ParseGUID(name)
	if err != nil {
		return err
	}
	client, err := fds.Dial(ctx, fds.Config{Meta: meta, Secret: clusterSecret})
	if err != nil {
		return err
	}
	defer client.Close()
	blob, err := client.Open(ctx, guid)
	if err != nil {
		return err
	}
	if job == "overwrite" {
		return blob.WriteTract(ctx, 0, overwritten())
	}
	stopping, stop := signal.NotifyContext(ctx, syscall.SIGTERM)
	defer stop()
	var extenders errgroup.Group
	for range 3 {
		extenders.Go(func() error { return extendUntil(stopping, blob) })
	}
	return extenders.Wait()
}

func overwritten() []byte { return seeded.Bytes(2, 100_000) }

// extendUntil prints each range that it is given. Its offset is -1 if that is unknown.
func extendUntil(stopping context.Context, blob *fds.Blob) error {
	for stopping.Err() == nil {
		bytes := 1 + rand.Int64N(1_000_000)
		offset, err := blob.Extend(context.WithoutCancel(stopping), bytes)
		if errors.Is(err, fds.ErrOutcomeUnknown) {
			offset = -1
		} else if err != nil {
			return err
		}
		fmt.Println(offset, bytes)
	}
	return nil
}
