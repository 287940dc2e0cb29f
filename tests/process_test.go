package tests

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base/clock"
)

const (
	accessKey     = "test-access-key"
	secretKey     = "test-secret-key"
	clusterSecret = "test-cluster-secret"
	masterKey     = "test-master-key-1"
	// patience bounds every wait. It is generous because nothing here measures speed.
	patience = 90 * time.Second
)

// binary is the flatstore under test: the one named by FLATSTORE_TEST_BINARY, or a fresh build.
var binary = os.Getenv("FLATSTORE_TEST_BINARY")

func TestMain(m *testing.M) { os.Exit(buildAndRun(m)) }

func buildAndRun(m *testing.M) int {
	if binary == "" {
		dir, err := os.MkdirTemp("", "flatstore-test-")
		if err != nil {
			fmt.Println(err)
			return 1
		}
		defer os.RemoveAll(dir)
		binary = filepath.Join(dir, "flatstore")
		build := exec.Command("go", "build", "-o", binary, "../cmd/flatstore")
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := build.CombinedOutput(); err != nil {
			fmt.Printf("%v\n%s", err, out)
			return 1
		}
	}
	return m.Run()
}

func skipIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("it takes several processes, or many kills")
	}
}

// cleanEnvironment is this process's, without the user's own settings.
func cleanEnvironment(extra ...string) (env []string) {
	for _, setting := range os.Environ() {
		if !strings.HasPrefix(setting, "FLATSTORE_") && !strings.HasPrefix(setting, "AWS_") {
			env = append(env, setting)
		}
	}
	return append(env, extra...)
}

func flatstore(args ...string) *exec.Cmd {
	cmd := exec.Command(binary, args...)
	cmd.Env = cleanEnvironment("FLATSTORE_ACCESS_KEY="+accessKey, "FLATSTORE_SECRET_KEY="+secretKey,
		"FLATSTORE_CLUSTER_SECRET="+clusterSecret, "FLATSTORE_MASTER_KEY="+masterKey)
	return cmd
}

// run runs a command to its end.
func run(t testing.TB, cmd *exec.Cmd) (stdout, stderr string, status int) {
	t.Helper()
	p := start(t, cmd)
	status = p.wait()
	return p.stdout.String(), p.stderr.String(), status
}

// A process is killed when its test ends, and its log shown if the test failed.
type process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr lockedBuffer
	exited         chan struct{}
	// patience is how long wait waits.
	patience time.Duration
}

func start(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, exited: make(chan struct{}), patience: patience}
	if cmd.Path != binary {
		// Clients may have gigabytes to move.
		p.patience *= 10
	}
	// So that none outlives a test binary that is killed or times out.
	dieWithParent(cmd)
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	must(t, cmd.Start())
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // The status is in ProcessState.
	}()
	t.Cleanup(func() {
		p.kill()
		log := p.stderr.String()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			t.Errorf("%v crashed or raced", cmd.Args)
		}
		if t.Failed() && log != "" {
			t.Logf("%v:\n%s", cmd.Args[1:], log[max(0, len(log)-6000):])
		}
	})
	return p
}

func (p *process) signal(signal syscall.Signal) {
	_ = p.cmd.Process.Signal(signal) // It may have exited.
}

func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	<-p.exited
}

// stop ends the process as an operator would.
func (p *process) stop() {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	if status := p.wait(); status != 0 {
		p.t.Fatalf("exit status %d after SIGTERM", status)
	}
}

func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(p.patience):
		p.t.Fatalf("%v did not exit", p.cmd.Args)
	}
	return p.cmd.ProcessState.ExitCode()
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually polls another process until it is in the wanted state.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for pause := 2 * time.Millisecond; !holds(); pause = min(2*pause, 100*time.Millisecond) {
		if clock.Sleep(ctx, pause) != nil {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
