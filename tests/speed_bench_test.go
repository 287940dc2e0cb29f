//go:build linux

package tests

import (
	"bytes"
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/node/standalone"
)

// presigned requests cost their client next to nothing.
type presigned struct {
	client
	http *http.Client
}

func newPresigned(c client) presigned {
	return presigned{c, &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64, WriteBufferSize: 64 << 10}}}
}

func (p presigned) urlOf(method, key string) string {
	signer := s3.NewPresignClient(p.Client)
	signed, err := signer.PresignGetObject(p.t.Context(), &s3.GetObjectInput{Bucket: new(bucket), Key: &key})
	if method == http.MethodPut {
		signed, err = signer.PresignPutObject(p.t.Context(), &s3.PutObjectInput{Bucket: new(bucket), Key: &key})
	}
	must(p.t, err)
	return signed.URL
}

func (p presigned) send(ctx context.Context, method, url string, body io.Reader, length int, sink io.Writer) error {
	request, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return err
	}
	request.ContentLength = int64(length)
	response, err := p.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", method, response.Status)
	}
	_, err = io.Copy(sink, response.Body)
	return err
}

// A drain discards in large reads.
type drain struct{ io.Writer }

func (drain) ReadFrom(r io.Reader) (int64, error) {
	return io.CopyBuffer(struct{ io.Writer }{io.Discard}, struct{ io.Reader }{r}, make([]byte, 1<<20))
}

// BenchmarkOneStream sends 1 GiB in one PUT, beside one core's MD5, and reads it in one GET,
// beside direct reads of the disk's file, three of 2 MiB at a time as a GET's are. Neither is cached.
func BenchmarkOneStream(b *testing.B) {
	dir := b.TempDir()
	p, data := newPresigned(serve(b, dir, "--cache", "0").withBucket()), seeded.Bytes(1, 1<<30)
	took := map[string]time.Duration{}
	timed := func(what string, work func() error) {
		began := time.Now()
		must(b, work())
		took[what] += time.Since(began)
	}
	for b.Loop() {
		timed("md5", func() error { return errorOf(md5.New().Write(data)) })
		timed("put", func() error {
			return p.send(b.Context(), http.MethodPut, p.urlOf(http.MethodPut, "key"), bytes.NewReader(data), len(data), io.Discard)
		})
		timed("get", func() error {
			return p.send(b.Context(), http.MethodGet, p.urlOf(http.MethodGet, "key"), nil, 0, drain{})
		})
		timed("disk", func() error { return readDirect(standalone.DiskPath(dir, 0), len(data)) })
	}
	for what, all := range took {
		b.ReportMetric(float64(b.N)*1024/all.Seconds(), what+"-MiB/s")
	}
	b.ReportMetric(0, "ns/op")
}

func readDirect(path string, length int) error {
	const depth = 3
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECT, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	var reads errgroup.Group
	for first := range depth {
		reads.Go(func() (err error) {
			buf := new(buffer.Pool).Get(buffer.HugeBytes)
			for at := first * len(buf); at < length && err == nil; at += depth * len(buf) {
				_, err = file.ReadAt(buf, int64(at))
			}
			return err
		})
	}
	return reads.Wait()
}

// BenchmarkSmallGetsBeside times 500 GETs of 4 KiB a second, none from the gateway's cache: alone,
// beside four clients that upload 64 MiB as fast as they can, and beside a repair.
func BenchmarkSmallGetsBeside(b *testing.B) {
	dir, flags := b.TempDir(), []string{"--disks", "4", "--cache", "0", "--listen", freeAddress(b)}
	s := serve(b, dir, flags...)
	p := newPresigned(s.withBucket())
	var urls []string
	for key := range putCollection(p.client, "small", 500, 4<<10) {
		urls = append(urls, p.urlOf(http.MethodGet, key))
	}
	measure := func(b *testing.B) {
		arrivals{perSecond: 500, count: 2500, items: len(urls), uniform: true}.time(b, func(ctx context.Context, item int) error {
			return p.send(ctx, http.MethodGet, urls[item], nil, 0, io.Discard)
		})
	}
	b.Run("nothing", measure)

	// The same uploads to another server show what the system's scheduler alone costs.
	other := serve(b, b.TempDir(), "--disks", "4")
	b.Run("uploads-elsewhere", func(b *testing.B) { whileUploading(other, func() { measure(b) }) })
	other.kill()
	b.Run("uploads", func(b *testing.B) { whileUploading(s, func() { measure(b) }) })

	putMany(p.client, 80, 64<<20)
	s.stop()
	must(b, os.Remove(standalone.DiskPath(dir, 0)))
	s = serve(b, dir, flags...)
	s.order("disk", "lost", s.status().Disks[0].ID)
	createDiskFile(b, standalone.DiskPath(dir, 0))
	b.Run("repair", measure)
	if s.status().Health == admin.HealthOK {
		b.Log("the repair ended before the GETs did")
	}
}

// whileUploading has another process upload, so that work does not wait for its own scheduler.
func whileUploading(s *server, work func()) {
	before := s.status().Objects
	uploader := start(s.t, benchCommand("here="+s.endpoint, "--size", "64MiB", "--duration", "1m", "--max-bytes", "10GiB"))
	defer uploader.kill()
	s.await("the uploads have begun", func(status admin.Status) bool { return status.Objects > before })
	work()
}

// A trickle passes 64 KiB a second, either way, until its context ends.
type trickle struct{ ctx context.Context }

func (t trickle) Write(p []byte) (int, error) {
	select {
	case <-time.After(time.Duration(len(p)) * time.Second / (64 << 10)):
		return len(p), nil
	case <-t.ctx.Done():
		return 0, t.ctx.Err()
	}
}

func (t trickle) Read(p []byte) (int, error) { return t.Write(p[:min(len(p), 32<<10)]) }

// BenchmarkSlowClients fills the cache, and then has 1,000 uploads and 1,000 downloads
// trickle for 20 s, beside a client that writes and reads at full speed.
func BenchmarkSlowClients(b *testing.B) {
	s := serve(b, b.TempDir())
	p := newPresigned(s.withBucket())
	b.ReportMetric(s.memoryMiB("VmRSS"), "idle-MiB")
	putCollection(p.client, "photo", 80, 2<<20).expect(p.client)
	putCollection(p.client, "film", 20, 32<<20)

	ctx, stop := context.WithTimeout(b.Context(), 20*time.Second)
	defer stop()
	var clients sync.WaitGroup
	for n := range 1000 {
		up, down := p.urlOf(http.MethodPut, fmt.Sprint("slow", n)), p.urlOf(http.MethodGet, fmt.Sprint("film", n%20))
		report := func(err error) {
			if ctx.Err() == nil {
				b.Errorf("a slow transfer ended early: %v", err)
			}
		}
		clients.Go(func() { report(p.send(ctx, http.MethodPut, up, trickle{ctx}, 64<<20, io.Discard)) })
		clients.Go(func() { report(p.send(ctx, http.MethodGet, down, nil, 0, trickle{ctx})) })
	}
	moved, began := 0, time.Now()
	for data := seeded.Bytes(1, 16<<20); ctx.Err() == nil; moved += 2 * len(data) {
		must(b, p.send(b.Context(), http.MethodPut, p.urlOf(http.MethodPut, "fast"), bytes.NewReader(data), len(data), io.Discard))
		must(b, p.send(b.Context(), http.MethodGet, p.urlOf(http.MethodGet, "fast"), nil, 0, drain{}))
	}
	b.ReportMetric(float64(moved>>20)/time.Since(began).Seconds(), "fast-MiB/s")
	clients.Wait()
	b.ReportMetric(s.memoryMiB("VmHWM"), "peak-MiB")
	b.ReportMetric(0, "ns/op")
}

// memoryMiB returns a line of the process's status.
func (p *process) memoryMiB(name string) (mebibytes float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	must(p.t, err)
	_, rest, _ := strings.Cut(string(status), name+":")
	must(p.t, errorOf(fmt.Sscan(rest, &mebibytes)))
	return mebibytes / 1024
}
