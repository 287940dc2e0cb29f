package tests

import (
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/flatstore/flatstore/fds"
)

// A sortRig is a server, the flatsort command, and a client to check its work with.
type sortRig struct {
	t             testing.TB
	server        *server
	program, meta string
	client        *fds.Client
}

func startSortRig(t testing.TB, serveFlags ...string) sortRig {
	r := sortRig{t: t, program: filepath.Join(t.TempDir(), "flatsort"), meta: freeAddress(t)}
	build := exec.Command("go", "build", "-o", r.program, "../cmd/flatsort")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if _, stderr, exit := run(t, build); exit != 0 {
		t.Fatal(stderr)
	}
	r.server = serve(t, t.TempDir(), append(serveFlags, "--cluster-listen", r.meta)...)
	var err error
	r.client, err = fds.Dial(t.Context(), fds.Config{Meta: []string{r.meta}, Secret: clusterSecret})
	must(t, err)
	t.Cleanup(func() { r.client.Close() })
	return r
}

// in is the rig for a subtest.
func (r sortRig) in(t testing.TB) sortRig {
	r.t = t
	return r
}

func (r sortRig) command(args ...string) *exec.Cmd {
	cmd := exec.Command(r.program, args...)
	cmd.Env = cleanEnvironment("FLATSTORE_CLUSTER_SECRET="+clusterSecret, "FLATSTORE_META="+r.meta)
	return cmd
}

// run returns the words that a command prints. It must succeed.
func (r sortRig) run(args ...string) []string {
	r.t.Helper()
	return r.await(start(r.t, r.command(args...)))
}

func (r sortRig) await(p *process) []string {
	r.t.Helper()
	if exit := p.wait(); exit != 0 {
		r.t.Fatalf("%v: exit %d", p.cmd.Args[1:], exit)
	}
	return strings.Fields(p.stdout.String())
}

func (r sortRig) startWorker() (worker *process, address string) {
	r.t.Helper()
	worker = start(r.t, r.command("worker", "--listen", "127.0.0.1:0"))
	eventually(r.t, "the worker listens", func() bool { return strings.HasSuffix(worker.stdout.String(), "\n") })
	return worker, strings.TrimSpace(strings.TrimPrefix(worker.stdout.String(), "worker listening at "))
}

// copyBlobs writes blobs end to end.
func (r sortRig) copyBlobs(to io.Writer, guids ...string) {
	r.t.Helper()
	for _, text := range guids {
		guid, err := fds.ParseGUID(text)
		must(r.t, err)
		blob, err := r.client.Open(r.t.Context(), guid)
		must(r.t, err)
		reader := blob.NewReader(r.t.Context(), 0, -1)
		_, err = io.Copy(to, reader)
		must(r.t, err)
		must(r.t, reader.Close())
		must(r.t, blob.Close())
	}
}

func (r sortRig) deleteBlobs(guids ...string) {
	r.t.Helper()
	for _, text := range guids {
		guid, err := fds.ParseGUID(text)
		must(r.t, err)
		must(r.t, r.client.Delete(r.t.Context(), guid))
	}
}

// chokeAfter relays connections to a worker, and discards what one carries beyond so
// many bytes. That holds a sort in the middle of its exchange for as long as a test likes.
func chokeAfter(t testing.TB, bytes int64, worker string) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	var relays sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		relays.Wait()
	})
	relays.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", worker)
			if err != nil {
				near.Close()
				continue
			}
			relays.Go(func() {
				defer near.Close()
				defer far.Close()
				_, _ = io.Copy(near, far) // However it ends, the other side is to know.
			})
			relays.Go(func() {
				if _, err := io.CopyN(far, near, bytes); err != nil {
					far.Close()
				}
				// The end of a choked stream is withheld too, or the worker would give up by itself.
				_, _ = io.Copy(io.Discard, near)
			})
		}
	})
	return listener.Addr().String()
}
