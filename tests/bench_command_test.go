package tests

import (
	"encoding/json"
	"encoding/xml"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/tools/bench"
)

func benchCommand(args ...string) *exec.Cmd {
	cmd := flatstore(append([]string{"bench", "--rounds", "1"}, args...)...)
	cmd.Env = append(cmd.Env, "AWS_ACCESS_KEY_ID="+accessKey, "AWS_SECRET_ACCESS_KEY="+secretKey)
	return cmd
}

func (s *server) expectNoBuckets() {
	s.t.Helper()
	if buckets := answerTo[[]admin.Bucket](s, "bucket", "list"); len(buckets) > 0 {
		s.t.Fatalf("left behind: %+v", buckets)
	}
}

func TestBenchMeasuresServersSideBySideAndCleansUp(t *testing.T) {
	t.Parallel()
	s, chart := serve(t, t.TempDir()), filepath.Join(t.TempDir(), "chart.svg")
	for _, payload := range []string{"unsigned", "signed", "chunked", "trailer"} {
		stdout, stderr, _ := run(t, benchCommand("one="+s.endpoint, "<two>="+s.endpoint,
			"--size", "3KiB,8MiB", "--max-bytes", "16MiB", "--duration", "20ms", "--payload", payload, "--json", "--chart", chart))
		var results []bench.Result
		if err := json.Unmarshal([]byte(stdout), &results); err != nil || len(results) != 16 {
			t.Fatalf("%s: %v: %s%s", payload, err, stdout, stderr)
		}
		if first, second := results[0], results[1]; first.Workload != "PUT 3KiB" || first.Rate <= 0 || second.Ratio != first.Rate/second.Rate {
			t.Fatalf("%+v", results)
		}
	}
	s.expectNoBuckets()
	var drawing struct {
		Texts []string `xml:"text"`
	}
	svg, err := os.ReadFile(chart)
	must(t, err)
	if xml.Unmarshal(svg, &drawing) != nil || drawing.Texts[1] != "<two>" {
		t.Fatalf("%s", svg)
	}
}

func TestBenchCleansUpWhenItIsStopped(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir())
	running := start(t, benchCommand("one="+s.endpoint, "--size", "2KiB", "--duration", "1m"))
	s.await("it has begun", func(status admin.Status) bool { return status.Objects > 50 })
	running.signal(syscall.SIGINT)
	if running.wait() != 1 || !strings.Contains(running.stderr.String(), "has been deleted") {
		t.Fatal(running.stderr.String())
	}
	s.expectNoBuckets()
}

func TestBenchNoticesAWrongByte(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir())
	target, err := url.Parse(s.endpoint)
	must(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = func(response *http.Response) error {
		body, err := io.ReadAll(response.Body)
		if len(body) == 5000 {
			body[4999] ^= 1
		}
		response.Body = io.NopCloser(strings.NewReader(string(body)))
		return err
	}
	liar := httptest.NewServer(proxy)
	defer liar.Close()
	if _, stderr, exit := run(t, benchCommand("liar="+liar.URL, "--size", "5000", "--duration", "20ms")); exit != 1 || !strings.Contains(stderr, "wrong answer") {
		t.Fatalf("exit %d: %s", exit, stderr)
	}
	s.expectNoBuckets()
}
