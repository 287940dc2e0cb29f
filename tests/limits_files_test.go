package tests

import (
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// withFileLimit runs a command under a hard limit on open files.
func withFileLimit(cmd *exec.Cmd, files int) *exec.Cmd {
	limited := exec.Command("sh", append([]string{"-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, files), "sh"}, cmd.Args...)...)
	limited.Env = cmd.Env
	return limited
}

func dialForLimits(t testing.TB, address string) net.Conn {
	conn, err := net.DialTimeout("tcp", strings.TrimPrefix(address, "http://"), patience)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestIdleConnectionsPastTheFileLimitStopNothing(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	cluster := freeAddress(t)
	s := startServer(t, withFileLimit(flatstore(serveArgs(t.TempDir(), "--cluster-listen", cluster)...), 1024))
	s.withBucket()
	for address, connections := range map[string]int{s.endpoint: 1100, s.admin: 300, cluster: 600} {
		for range connections {
			dialForLimits(t, address)
		}
	}
	// That is enough for the catalog to cut its log, and so to open files.
	c := s.client()
	var puts errgroup.Group
	puts.SetLimit(8)
	for n := range 2000 {
		puts.Go(func() error { return c.put(t.Context(), fmt.Sprintf("%01000d", n), seeded.Bytes(1, 1000)) })
	}
	must(t, puts.Wait())
	must(t, c.put(t.Context(), "large", seeded.Bytes(2, 9<<20)))
	s.client().expect("large", seeded.Bytes(2, 9<<20))
	response, err := http.Get("http://" + s.admin + "/readyz")
	must(t, err)
	response.Body.Close()
	if _, stderr, exit := run(t, flatstore("ping", cluster)); exit != 0 || response.StatusCode != http.StatusOK {
		t.Errorf("/readyz answered %d, and ping exited with %d: %s", response.StatusCode, exit, stderr)
	}
	if log := s.stderr.String(); strings.Contains(log, "too many open files") {
		t.Errorf("the server ran out of files")
	}
}
