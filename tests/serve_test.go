package tests

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// serveBare starts `flatstore serve` in a directory, with no flags and no keys.
func serveBare(t *testing.T, dir string) *server {
	cmd := exec.Command(binary, "serve")
	cmd.Dir, cmd.Env = dir, cleanEnvironment("FLATSTORE_LISTEN=127.0.0.1:0", "FLATSTORE_ADMIN=127.0.0.1:0")
	return startServer(t, cmd)
}

// pasted returns the lines that the server offers for pasting.
func (s *server) pasted() string {
	_, lines, _ := strings.Cut(s.stdout.String(), "paste:\n")
	return lines
}

func TestAFirstRunMakesItsKeysAndSaysHowToUseThem(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "it's a $dir")
	must(t, os.Mkdir(dir, 0o700))
	s := serveBare(t, dir)
	secret, err := os.ReadFile(filepath.Join(dir, "flatstore-data", "secret-key"))
	must(t, err)

	script := `aws() { echo "$AWS_SECRET_ACCESS_KEY"; echo "$AWS_ENDPOINT_URL"; }` + s.pasted()
	if got, stderr, _ := run(t, exec.Command("sh", "-c", script)); got != string(secret)+s.endpoint+"\n" {
		t.Fatalf("the pasted lines gave %q, %s", got, stderr)
	}
	status := exec.Command(binary, "status", "--admin", s.admin)
	status.Dir, status.Env = dir, cleanEnvironment()
	if stdout, stderr, exit := run(t, status); exit != 0 || !strings.Contains(stdout, "Health   ok") {
		t.Fatalf("status: %s%s", stdout, stderr)
	}
	s.stop()
	if strings.Contains(s.stdout.String()+s.stderr.String(), strings.TrimSpace(string(secret))) {
		t.Fatal("the secret key was printed")
	}
}

func TestSIGTERMLetsAnUploadFinish(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir)
	data := make([]byte, 20<<20)
	body, status := beginPut(s.withBucket(), "key", int64(len(data)))
	_, err := body.Write(data[:10<<20])
	must(t, err)
	eventually(t, "the upload is under way", func() bool { return s.status().Hot.PhysicalBytes > 0 })

	s.signal(syscall.SIGTERM)
	eventually(t, "new connections are refused", func() bool {
		connection, err := net.Dial("tcp", strings.TrimPrefix(s.endpoint, "http://"))
		return err != nil || connection.Close() != nil
	})
	_, err = body.Write(data[10<<20:])
	must(t, err)
	body.Close()
	if code, exit := <-status, s.wait(); code != http.StatusOK || exit != 0 {
		t.Fatalf("HTTP status %d, exit status %d", code, exit)
	}
	serve(t, dir).client().expect("key", data)
}

func TestMistakesAreNamedAndDamageNothing(t *testing.T) {
	t.Parallel()
	busy, stopped, other := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "notes.txt")
	s := serve(t, busy)
	serve(t, stopped).stop()
	must(t, os.WriteFile(other, []byte("precious"), 0o600))

	for cause, args := range map[string][]string{
		"is in use: stop what listens": {"--admin", s.admin},
		"give another --data":          {"--data", busy},
		"stop the server that has it":  {"--disk", diskFile(busy, 0)},
		"another cluster":              {"--disk", diskFile(stopped, 0)},
		"neither blank":                {"--disk", other},
		"3 copies need 3 disks":        {"--disks", "2", "--replicas", "3"},
		"--disks must be":              {"--disks", "0"},
		"go together":                  {"--tls-cert", other},
		"No_Bucket":                    {"--create-bucket", "No_Bucket"},
		"want a size":                  {"--disk-size", "plenty"},
	} {
		base := []string{"serve", "--data", t.TempDir(), "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"}
		if _, stderr, exit := run(t, flatstore(append(base, args...)...)); exit == 0 || !strings.Contains(stderr, cause) {
			t.Errorf("%v: exit %d, %q does not say %q", args, exit, stderr, cause)
		}
	}
	if content, err := os.ReadFile(other); err != nil || string(content) != "precious" {
		t.Errorf("the file became %.20q, %v", content, err)
	}
	serve(t, stopped).expectClean()
}

func TestTheAdminPortDeniesByDefault(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir())
	for path, want := range map[string]int{
		"/livez": 200, "/readyz": 200, "/healthz": 200, "/": 200, "/v1/status": 403, "/v1/traffic": 403, "/debug/pprof/heap": 403, "/other": 403,
		"/metrics": 401, "/console/api/admin/v1/status": 401, "/console/api/s3": 401, "/console/../v1/status": 403,
	} {
		response, err := http.Get("http://" + s.admin + path)
		must(t, err)
		response.Body.Close()
		if response.StatusCode != want {
			t.Errorf("%s: %d, want %d", path, response.StatusCode, want)
		}
	}
	wrong := flatstore("status", "--admin", s.admin)
	wrong.Env = append(wrong.Env, "FLATSTORE_SECRET_KEY=not-the-secret-key")
	if _, stderr, exit := run(t, wrong); exit == 0 || !strings.Contains(stderr, "another root key") {
		t.Errorf("exit %d: %s", exit, stderr)
	}
}

func TestAnIdleServerWritesNothing(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir(), "--grace", "1s")
	counters := fmt.Sprintf("/proc/%d/io", s.cmd.Process.Pid)
	if _, err := os.Stat(counters); err != nil {
		t.Skip("this system does not count a process's I/O")
	}
	c := s.withBucket()
	must(t, c.put(t.Context(), "key", make([]byte, 1<<20)))
	must(t, c.delete(t.Context(), "key"))

	// Forty polls span several rounds of every background job.
	last, quiet := "", 0
	eventually(t, "its I/O has stopped", func() bool {
		text, err := os.ReadFile(counters)
		must(t, err)
		_, storage, _ := strings.Cut(string(text), "read_bytes")
		quiet++
		if storage != last {
			last, quiet = storage, 0
		}
		return quiet >= 40
	})
	if used := s.status().Hot.PhysicalBytes; used != 0 {
		t.Fatalf("it went quiet with %d bytes left to collect", used)
	}
}
