//go:build linux

package tests

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

const (
	benchTracts = 128
	// rawDepth is how many tracts the raw disk has under way.
	rawDepth = 8
)

// BenchmarkBlobShareOfDisk has one client write and read 1 GiB, a tract at a time,
// on a server with one disk. It compares that with direct I/O on a file beside
// the disk's. The client, the server and the disk share this machine.
func BenchmarkBlobShareOfDisk(b *testing.B) {
	for _, transport := range []string{"tls", "plaintext"} {
		b.Run(transport, func(b *testing.B) {
			config, flags := fds.Config{Secret: clusterSecret, Plaintext: transport == "plaintext"}, []string(nil)
			if config.Plaintext {
				flags = append(flags, "--plaintext")
			}
			_, server := serveBlobs(b, flags...)
			config.Meta = server.meta
			client, err := fds.Dial(b.Context(), config)
			must(b, err)
			defer client.Close()

			var raw, blob transferTimes
			for b.Loop() {
				raw.addRaw(b)
				blob.addBlob(b, client)
			}
			megabytes := float64(b.N) * benchTracts * fds.TractBytes / 1e6
			report := func(what string, raw, blob time.Duration) {
				b.ReportMetric(megabytes/raw.Seconds(), what+"-raw-MB/s")
				b.ReportMetric(megabytes/blob.Seconds(), what+"-MB/s")
				b.ReportMetric(100*raw.Seconds()/blob.Seconds(), what+"-%")
			}
			report("write", raw.write, blob.write)
			report("read", raw.read, blob.read)
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkBlobShareOfSlowDisk does the same, over TLS, where the disk and not the processor is the limit.
func BenchmarkBlobShareOfSlowDisk(b *testing.B) {
	const bytesPerSecond = 250e6
	_, server := serveBlobs(b, "--disk-bandwidth", "250MB")
	client := server.dial()
	var blob transferTimes
	for b.Loop() {
		blob.addBlob(b, client)
	}
	ideal := float64(b.N) * benchTracts * fds.TractBytes / bytesPerSecond
	b.ReportMetric(100*ideal/blob.write.Seconds(), "write-%")
	b.ReportMetric(100*ideal/blob.read.Seconds(), "read-%")
	b.ReportMetric(0, "ns/op")
}

type transferTimes struct{ write, read time.Duration }

// addRaw gives the disk its best case: space that is allocated, and one flush at the end.
func (t *transferTimes) addRaw(b *testing.B) {
	file, err := os.OpenFile(filepath.Join(b.TempDir(), "raw"), os.O_RDWR|os.O_CREATE|syscall.O_DIRECT, 0o600)
	if err != nil {
		b.Skipf("TMPDIR must allow direct I/O: %v", err)
	}
	defer os.Remove(file.Name())
	defer file.Close()
	must(b, syscall.Fallocate(int(file.Fd()), 0, 0, benchTracts*fds.TractBytes))
	t.write += timeTracts(b, rawDepth, func(_ context.Context, tract int64, buf []byte) error {
		return errorOf(file.WriteAt(buf, tract*fds.TractBytes))
	})
	began := time.Now()
	must(b, file.Sync())
	t.write += time.Since(began)
	t.read += timeTracts(b, rawDepth, func(_ context.Context, tract int64, buf []byte) error {
		return errorOf(file.ReadAt(buf, tract*fds.TractBytes))
	})
}

func (t *transferTimes) addBlob(b *testing.B, client *fds.Client) {
	blob, err := client.Create(b.Context(), fds.CreateOptions{})
	must(b, err)
	must(b, errorOf(blob.Extend(b.Context(), benchTracts*fds.TractBytes)))
	t.write += timeTracts(b, client.SimultaneousLimit(), blob.WriteTract)
	t.read += timeTracts(b, client.SimultaneousLimit(), func(ctx context.Context, tract int64, buf []byte) error {
		n, err := blob.ReadTract(ctx, tract, buf)
		if err == nil && n < len(buf) {
			return io.ErrUnexpectedEOF
		}
		return err
	})
	must(b, client.Delete(b.Context(), blob.GUID()))
}

// timeTracts transfers every tract, so many at once, in buffers of noise.
func timeTracts(b *testing.B, depth int, transfer func(ctx context.Context, tract int64, buf []byte) error) time.Duration {
	buffers := make(chan []byte, depth)
	for i := range uint64(depth) {
		// The pool's are on huge pages, as the server's are, which makes direct I/O faster.
		buf := new(buffer.Pool).Get(fds.TractBytes)
		must(b, errorOf(seeded.Stream(i).Read(buf)))
		buffers <- buf
	}
	transfers, ctx := errgroup.WithContext(b.Context())
	began := time.Now()
	for tract := range int64(benchTracts) {
		buf := <-buffers
		transfers.Go(func() error {
			defer func() { buffers <- buf }()
			return transfer(ctx, tract, buf)
		})
	}
	must(b, transfers.Wait())
	return time.Since(began)
}
