//go:build linux

package tests

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// limitsSoak is how long the clients stay stalled. It outlasts the server's wait for room.
const limitsSoak = 5 * time.Second

// A memoryCase is the flags of a server, and the resident memory that it must stay under.
type memoryCase struct {
	name     string
	flags    []string
	limitMiB int
}

func littleMemory() memoryCase { return memoryCase{"256MiB", []string{"--memory", "256MiB"}, 256} }

// reportPeak reports the most that the server has had resident since it began.
func (m memoryCase) reportPeak(b *testing.B, s *server) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	must(b, err)
	kibibytes, err := strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(string(status))[1])
	must(b, err)
	b.ReportMetric(float64(kibibytes>>10), "peak-MiB")
	b.ReportMetric(0, "ns/op")
	if kibibytes>>10 >= m.limitMiB {
		b.Errorf("%d MiB were resident, and the limit is %d", kibibytes>>10, m.limitMiB)
	}
}

// sendAndStall sends the head of a request that declares so many bytes, and then body, and never reads.
func sendAndStall(b *testing.B, s *server, method, path string, size int, body []byte) {
	target, err := url.Parse(s.endpoint + path)
	must(b, err)
	request := &http.Request{Method: method, URL: target, Host: target.Host, Header: http.Header{}}
	must(b, auth.Signer{AccessKey: accessKey, Secret: secretKey}.SignStream(request, time.Now()))
	var head strings.Builder
	fmt.Fprintf(&head, "%s %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n", method, path, target.Host, size)
	must(b, request.Header.Write(&head))
	conn := dialForLimits(b, s.endpoint)
	go func() { _, _ = (&net.Buffers{[]byte(head.String() + "\r\n"), body}).WriteTo(conn) }() // The server may cut it off.
}

// timeServed reports how long it takes a client that behaves to be served, behind those that do not.
func timeServed(b *testing.B, request func(context.Context) error) {
	began := time.Now()
	must(b, request(b.Context()))
	b.ReportMetric(time.Since(began).Seconds(), "s-to-serve-another")
	time.Sleep(limitsSoak)
}

func BenchmarkUnreadListings(b *testing.B) {
	for _, memory := range []memoryCase{{"defaults", nil, 400}, littleMemory()} {
		for name, filler := range map[string]string{"plain": "k", "escaped": "&"} {
			b.Run(memory.name+"/"+name, func(b *testing.B) {
				s := serve(b, b.TempDir(), memory.flags...)
				c := s.withBucket()
				var puts errgroup.Group
				puts.SetLimit(16)
				for n := range 1000 {
					puts.Go(func() error { return c.put(b.Context(), fmt.Sprintf("%s%04d", strings.Repeat(filler, 996), n), nil) })
				}
				must(b, puts.Wait())
				for range 300 {
					sendAndStall(b, s, http.MethodGet, "/"+bucket+"?list-type=2", 0, nil)
				}
				timeServed(b, func(ctx context.Context) error {
					pages := s3.NewListObjectsV2Paginator(s.client(), &s3.ListObjectsV2Input{Bucket: aws.String(bucket)})
					for keys := 0; keys < 1000; {
						page, err := pages.NextPage(ctx)
						if err != nil {
							return err
						}
						keys += len(page.Contents)
					}
					return nil
				})
				memory.reportPeak(b, s)
			})
		}
	}
}

func BenchmarkStalledUploads(b *testing.B) {
	for _, sentBytes := range []int{8, 300 << 10} {
		b.Run(fmt.Sprintf("256MiB/after-%d-bytes", sentBytes), func(b *testing.B) {
			s := serve(b, b.TempDir(), littleMemory().flags...)
			s.withBucket()
			data := seeded.Bytes(1, 9<<20)
			for n := range 3000 {
				sendAndStall(b, s, http.MethodPut, fmt.Sprintf("/%s/%d", bucket, n), 64<<20, data[:sentBytes])
			}
			timeServed(b, func(ctx context.Context) error { return s.client().put(ctx, "key", data) })
			littleMemory().reportPeak(b, s)
		})
	}
}

func BenchmarkUnreadDownloads(b *testing.B) {
	s := serve(b, b.TempDir(), littleMemory().flags...)
	c, data := s.withBucket(), seeded.Bytes(1, 32<<20)
	must(b, c.put(b.Context(), "key", data))
	for range 1000 {
		sendAndStall(b, s, http.MethodGet, "/"+bucket+"/key", 0, nil)
	}
	timeServed(b, func(ctx context.Context) error {
		_, err := s.client().get(ctx, "key")
		return err
	})
	littleMemory().reportPeak(b, s)
}

func BenchmarkUnfinishedHeaders(b *testing.B) {
	s := serve(b, b.TempDir(), littleMemory().flags...)
	s.withBucket()
	head := []byte("GET / HTTP/1.1\r\n")
	for n := 0; len(head) < 30<<10; n++ {
		head = fmt.Appendf(head, "%x:\n", n)
	}
	for range 1000 {
		_, err := dialForLimits(b, s.endpoint).Write(head)
		must(b, err)
	}
	timeServed(b, func(ctx context.Context) error { return s.client().put(ctx, "key", nil) })
	littleMemory().reportPeak(b, s)
}
