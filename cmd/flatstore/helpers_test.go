package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/cluster/secret"
)

const anyPort = "127.0.0.1:0"

// TestMain keeps the developer's own settings from reaching the commands.
func TestMain(m *testing.M) {
	for _, setting := range os.Environ() {
		name, _, _ := strings.Cut(setting, "=")
		if regexp.MustCompile(`^(FLATSTORE|AWS|SOURCE)_`).MatchString(name) {
			os.Unsetenv(name)
		}
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// execute runs the command line in this process, with nothing on standard input.
func execute(ctx context.Context, out io.Writer, args ...string) error {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetIn(strings.NewReader(""))
	root.SetOut(out)
	root.SetErr(io.Discard)
	return root.ExecuteContext(ctx)
}

// try runs a command that should end by itself. A server that starts by mistake is stopped after a while.
func try(t *testing.T, args ...string) (output string, err error) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var out strings.Builder
	err = execute(ctx, &out, args...)
	return out.String(), err
}

func run(t *testing.T, args ...string) string {
	t.Helper()
	output, err := try(t, args...)
	if err != nil {
		t.Fatalf("flatstore %s: %v\n%s", strings.Join(args, " "), err, output)
	}
	return output
}

func runJSON[Answer any](t *testing.T, args ...string) (answer Answer) {
	t.Helper()
	must(t, json.Unmarshal([]byte(run(t, append(args, "--json")...)), &answer))
	return answer
}

// matches reports whether text is want, in which "…" stands for any part of one line, and a space for any number of spaces.
func matches(text, want string) bool {
	pattern := strings.NewReplacer("…", ".*", " ", " +").Replace(regexp.QuoteMeta(want))
	return regexp.MustCompile("^" + pattern + "$").MatchString(text)
}

func hasLine(output, want string) bool {
	return slices.ContainsFunc(strings.Split(output, "\n"), func(line string) bool { return matches(line, want) })
}

// wantLines checks that some lines are among those of an output.
func wantLines(t *testing.T, output string, lines ...string) {
	t.Helper()
	for _, want := range lines {
		if !hasLine(output, want) {
			t.Errorf("there is no line %q in\n%s", want, output)
		}
	}
}

// wantOutput runs a command, and checks all the lines that it prints.
func wantOutput(t *testing.T, command string, lines ...string) {
	t.Helper()
	if got, want := run(t, strings.Fields(command)...), strings.Join(lines, "\n")+"\n"; !matches(got, want) {
		t.Errorf("flatstore %s printed\n%s\nwant\n%s", command, got, want)
	}
}

// wantError runs a command that must fail, and checks its message.
func wantError(t *testing.T, command, want string) {
	t.Helper()
	_, err := try(t, strings.Fields(command)...)
	if err == nil || !matches(err.Error(), want) {
		t.Errorf("flatstore %s\n got %v\nwant %s", command, err, want)
	}
}

// startServer runs a server's command until stop is called or the test ends, and returns the first lines that it prints.
func startServer(t *testing.T, lines int, command string) (printed []string, stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	reader, writer := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		ended <- execute(ctx, writer, strings.Fields(command+" --log-level error")...)
		writer.Close()
	}()
	stop = sync.OnceFunc(func() {
		http.DefaultClient.CloseIdleConnections()
		cancel()
		if err := <-ended; err != nil {
			t.Errorf("flatstore %s: %v", command, err)
		}
	})
	t.Cleanup(stop)
	for scanner := bufio.NewScanner(reader); len(printed) < lines; printed = append(printed, scanner.Text()) {
		if !scanner.Scan() {
			t.Fatalf("flatstore %s ended after %q", command, printed)
		}
	}
	go func() { _, _ = io.Copy(io.Discard, reader) }() // The rest is not needed, but must not block the server.
	return printed, stop
}

func lastWord(line string) string { return line[strings.LastIndexByte(line, ' ')+1:] }

// A store is a running `flatstore serve` or `flatstore gateway`.
type store struct {
	dir, s3, admin string
	stop           func()
}

// serve starts a server on a data directory, and points later commands at it through the environment.
func serve(t *testing.T, dir, flags string) store {
	t.Helper()
	t.Setenv("FLATSTORE_DATA", dir)
	return startFrontend(t, dir, "serve --disk-size 256MiB "+flags)
}

func startFrontend(t *testing.T, dir, command string) store {
	t.Helper()
	printed, stop := startServer(t, 2, command+" --listen "+anyPort+" --admin "+anyPort)
	s := store{dir, lastWord(printed[0]), lastWord(printed[1]), stop}
	t.Setenv("FLATSTORE_ADMIN", s.admin)
	return s
}

func (s store) rootKey(t *testing.T) auth.Signer {
	t.Helper()
	key, err := findRootKey(secret.Find, s.dir)
	must(t, err)
	return auth.Signer{AccessKey: key.access.Value, Secret: key.secret.Value}
}

// wantS3 makes an S3 request, checks its status, and returns its body.
func (s store) wantS3(t *testing.T, want int, key auth.Signer, method, path, body string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, s.s3+path, strings.NewReader(body))
	must(t, err)
	must(t, key.Sign(request, []byte(body), time.Now()))
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode != want {
		t.Fatalf("%s %s: %s, want %d: %.200s", method, path, response.Status, want, answer)
	}
	return string(answer)
}

// photo is too large to be kept in the catalog, so it goes to the disks.
func photo() string { return strings.Repeat("meow", 1024) }

func (s store) putPhoto(t *testing.T) {
	t.Helper()
	s.wantS3(t, http.StatusOK, s.rootKey(t), http.MethodPut, "/photos/cat", photo())
}

func (s store) wantPhoto(t *testing.T, key auth.Signer) {
	t.Helper()
	if got := s.wantS3(t, http.StatusOK, key, http.MethodGet, "/photos/cat", ""); got != photo() {
		t.Fatalf("read %d bytes that are not the photo", len(got))
	}
}

// eventually runs a command until it succeeds and prints a line that matches want.
func eventually(t *testing.T, command, want string) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for poll := time.Tick(20 * time.Millisecond); ; <-poll {
		output, err := try(t, strings.Fields(command)...)
		if err == nil && hasLine(output, want) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("flatstore %s never printed %q: %v\n%s", command, want, err, output)
		}
	}
}

// heldPorts returns two loopback addresses that the test holds, so that no other process
// has them: one that is listened on, and one that refuses connections.
func heldPorts(t *testing.T) (listening, refusing string) {
	listener, err := net.Listen("tcp", anyPort)
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	conn, err := net.Dial("tcp", listener.Addr().String())
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return listener.Addr().String(), conn.LocalAddr().String()
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o600))
}
