package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// firstRelease is the commit that released format 1.
const firstRelease = "97be6cc"

// An olderRelease is what that commit builds.
type olderRelease struct {
	// server is its flatstore, and program a user's, which is built with its fds.
	server, program string
}

// buildFirstRelease builds it from this repository's history, into a directory of the test's.
func buildFirstRelease(t *testing.T) olderRelease {
	t.Helper()
	if err := exec.Command("git", "cat-file", "-e", firstRelease).Run(); err != nil && os.Getenv("CI") == "" {
		t.Skipf("this copy of the source lacks the history that has commit %s", firstRelease)
	}
	dir := t.TempDir()
	source, archive := filepath.Join(dir, "source"), filepath.Join(dir, "source.zip")
	build := func(in string, words ...string) {
		t.Helper()
		cmd := exec.Command(words[0], words[1:]...)
		cmd.Dir, cmd.Env = in, append(os.Environ(), "CGO_ENABLED=0")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v, which needs the repository's whole history: %v\n%s", words, err, out)
		}
	}
	build("..", "git", "archive", "--output", archive, firstRelease)
	must(t, os.Rename(unpack(t, archive), source))
	must(t, os.CopyFS(filepath.Join(source, "cmd", "appender"), os.DirFS("testdata/appender")))
	build(source, "go", "build", "-buildvcs=false", "-o", dir, "./cmd/flatstore", "./cmd/appender")
	return olderRelease{server: filepath.Join(dir, "flatstore"), program: filepath.Join(dir, "appender")}
}

// command is flatstore, of that release.
func (r olderRelease) command(args ...string) *exec.Cmd {
	cmd := exec.Command(r.server, args...)
	cmd.Env = flatstore().Env
	return cmd
}

// expectRefusal runs a command that must exit with 1, and give this reason.
func (r olderRelease) expectRefusal(t *testing.T, want string, args ...string) {
	t.Helper()
	p := start(t, r.command(args...))
	p.patience = patience
	if exit := p.wait(); exit != 1 || !strings.Contains(p.stderr.String(), want) {
		t.Fatalf("%v: exit %d, want %q: %s", args, exit, want, p.stderr.String())
	}
}

// An appender is the user's program, running.
type appender struct{ *process }

func (r olderRelease) startAppender(t *testing.T, meta []string) appender {
	cmd := exec.Command(r.program, meta...)
	cmd.Env = flatstore().Env
	return appender{start(t, cmd)}
}

// advance waits until it has written and read back some more records.
func (a appender) advance() {
	a.t.Helper()
	target := strings.Count(a.stdout.String(), "\n") + 3
	eventually(a.t, "the older library's program gets on", func() bool {
		select {
		case <-a.exited:
			a.t.Fatalf("it has stopped: %s", a.stderr.String())
		default:
		}
		return strings.Count(a.stdout.String(), "\n") >= target
	})
}
