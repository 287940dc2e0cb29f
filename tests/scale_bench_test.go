//go:build linux

package tests

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/internal/object/objects"
)

const (
	scaleFolders = 2000
	// scaleBytes is too much to lie in the catalog, so each object has a tract.
	scaleBytes = 2 << 10
	// A measurement is the median of so many turns, each of so long.
	scaleTurns, scaleTurn = 5, time.Second
)

// scaleKey scatters the nth object among the folders, and within its own.
func scaleKey(n int) string {
	return fmt.Sprintf("photos/%04d/%016x.jpg", n%scaleFolders, uint64(n)*0x9e3779b97f4a7c15)
}

// survives picks a tenth of the objects: none of the first half of the folders, and a fifth of each other.
func survives(n int) bool { return n%scaleFolders >= scaleFolders/2 && n/scaleFolders%5 == 0 }

// BenchmarkScale compares a server of FLATSTORE_TEST_OBJECTS objects with one of a tenth as many,
// and again once nine in ten have been deleted. It needs 5 KB in TMPDIR for each.
func BenchmarkScale(b *testing.B) {
	count, err := strconv.Atoi(cmp.Or(os.Getenv("FLATSTORE_TEST_OBJECTS"), "10000000"))
	must(b, err)
	for b.Loop() {
		small, large := &stock{b: b, dir: b.TempDir(), count: count / 10}, &stock{b: b, dir: b.TempDir(), count: count}
		small.load()
		large.load()
		small.start("small")
		large.start("large")
		compare(b, "large", small, large)

		large.kill()
		large.change("deleted", func(ctx context.Context, n *node.Node, in *catalog.Bucket, i int) error {
			// Folder by folder, as clients delete what they list.
			if perFolder := count / scaleFolders; i < perFolder*scaleFolders {
				i = i%perFolder*scaleFolders + i/perFolder
			}
			if survives(i) {
				return nil
			}
			return errorOf(n.Catalog.DeleteObject(ctx, in, catalog.Deletion{Key: scaleKey(i)}))
		})
		large.thinned = true
		large.start("thinned")
		compare(b, "thinned", small, large)
	}
	b.ReportMetric(0, "ns/op")
}

// A stock is a data directory with many objects, and its server.
type stock struct {
	*server
	b       *testing.B
	dir     string
	count   int
	thinned bool
	puts    atomic.Int64
}

func (s *stock) load() {
	data := seeded.Bytes(1, scaleBytes)
	s.change("loaded", func(ctx context.Context, n *node.Node, in *catalog.Bucket, i int) error {
		object := &catalog.Object{Summary: catalog.Summary{Key: scaleKey(i)}}
		return n.Objects.Put(ctx, in, object, objects.Content{Body: bytes.NewReader(data), Size: scaleBytes}, nil)
	})
}

// change runs the server's parts in this process, which spares the load HTTP, until all that is dead is freed.
func (s *stock) change(done string, each func(context.Context, *node.Node, *catalog.Bucket, int) error) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.NumCPU() + 3))
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	began := time.Now()
	n, err := standalone.Open(s.b.Context(), standalone.Config{Dir: s.dir, Objects: objects.Config{Grace: 10 * time.Second}})
	must(s.b, err)
	in, err := n.Catalog.Bucket(s.b.Context(), bucket)
	if err != nil {
		in, err = n.Catalog.CreateBucket(s.b.Context(), catalog.Bucket{Name: bucket, Owner: "root"}, nil)
	}
	must(s.b, err)
	var next atomic.Int64
	workers, ctx := errgroup.WithContext(s.b.Context())
	for range 512 {
		workers.Go(func() (err error) {
			for i := int(next.Add(1)) - 1; i < s.count && err == nil; i = int(next.Add(1)) - 1 {
				err = each(ctx, n, in, i)
			}
			return err
		})
	}
	must(s.b, workers.Wait())
	changed := time.Since(began)
	for usage := (catalog.Usage{QueuedBytes: 1}); usage.QueuedBytes > 0; time.Sleep(time.Second) {
		usage, err = n.Catalog.Usage(s.b.Context())
		must(s.b, err)
	}
	must(s.b, n.Close())
	fmt.Printf("%s in %.0f s, and settled in %.0f s, a store of %d objects\n", done, changed.Seconds(), (time.Since(began) - changed).Seconds(), s.count)
	debug.FreeOSMemory()
}

// start reports a restart after kill -9 under load, and what the server takes after that.
func (s *stock) start(name string) {
	s.server = serve(s.b, s.dir)
	s.measure(16, (*stock).put)
	s.kill()
	began := time.Now()
	s.server = serve(s.b, s.dir)
	must(s.b, s.head())
	s.report(time.Since(began).Seconds(), name+"-restart-s")

	s.measure(16, (*stock).head)
	status := s.status()
	var pages int64
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", s.cmd.Process.Pid))
	must(s.b, err)
	must(s.b, errorOf(fmt.Sscan(string(statm), new(int64), &pages)))
	objects := float64(status.Objects)
	s.report(float64(pages*int64(os.Getpagesize()))/objects, name+"-memory-B/object")
	s.report(float64(treeBytes(filepath.Join(s.dir, "meta")))/objects, name+"-catalog-B/object")
	s.report(float64(status.Backup.PhysicalBytes)/objects, name+"-backup-B/object")
}

// report also prints at once, since the whole takes long.
func (s *stock) report(figure float64, unit string) {
	s.b.ReportMetric(figure, unit)
	fmt.Printf("%10.2f %s\n", figure, unit)
}

func treeBytes(dir string) (total int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return nil //nolint:nilerr // Files come and go.
		}
		if info, err := entry.Info(); err == nil {
			total += info.Size()
		}
		return nil
	})
	return total
}

func (s *stock) request(method, path string, body []byte) error {
	request, err := http.NewRequestWithContext(s.b.Context(), method, s.endpoint+"/"+bucket+path, bytes.NewReader(body))
	if err == nil {
		err = auth.Signer{AccessKey: accessKey, Secret: secretKey}.Sign(request, body, time.Now())
	}
	if err != nil {
		return err
	}
	response, err := scaleClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s %s: %s", method, path, response.Status)
	}
	return err
}

var scaleClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}}

func (s *stock) put() error {
	return s.request(http.MethodPut, "/"+scaleKey(s.count+int(s.puts.Add(1)))+".new", make([]byte, scaleBytes))
}

func (s *stock) head() error {
	n := rand.IntN(s.count)
	for s.thinned && !survives(n) {
		n = rand.IntN(s.count)
	}
	return s.request(http.MethodHead, "/"+scaleKey(n), nil)
}

// list begins anywhere, also among folders that have been emptied.
func (s *stock) list() error {
	return s.request(http.MethodGet, "?list-type=2&start-after="+scaleKey(rand.IntN(scaleFolders*9/10)), nil)
}

func (s *stock) listFolders() error {
	return s.request(http.MethodGet, "?list-type=2&prefix=photos/&delimiter=/", nil)
}

// measure returns the machine's time for each request, with so many at once.
func (s *stock) measure(clients int, request func(*stock) error) time.Duration {
	var group errgroup.Group
	var done atomic.Int64
	began := time.Now()
	for range clients {
		group.Go(func() (err error) {
			for ; err == nil && time.Since(began) < scaleTurn; done.Add(1) {
				err = request(s)
			}
			return err
		})
	}
	must(s.b, group.Wait())
	return time.Since(began) / time.Duration(done.Load())
}

// compare lets the two take turns, since the machine's speed drifts.
func compare(b *testing.B, name string, small, large *stock) {
	for _, work := range []struct {
		name    string
		clients int
		request func(*stock) error
	}{{"head", 16, (*stock).head}, {"list", 2, (*stock).list}, {"folders", 2, (*stock).listFolders}, {"put", 16, (*stock).put}} {
		var base, cost []time.Duration
		for range scaleTurns {
			base, cost = append(base, small.measure(work.clients, work.request)), append(cost, large.measure(work.clients, work.request))
		}
		slices.Sort(base)
		slices.Sort(cost)
		fmt.Printf("%s: %v beside %v\n", work.name, cost[scaleTurns/2], base[scaleTurns/2])
		large.report(float64(cost[scaleTurns/2])/float64(base[scaleTurns/2]), name+"-"+work.name+"-ratio")
	}
	b.Logf("%s: %d objects beside %d", name, large.status().Objects, small.status().Objects)
}
