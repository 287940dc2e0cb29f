package pgtest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// poolerConfig has few sessions, and takes them in turn, so that each client meets them all.
const poolerConfig = `[databases]
* = host=127.0.0.1 port=%d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = scram-sha-256
auth_file = %s
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
`

// A Pooler is a PgBouncer in transaction mode.
type Pooler struct{ server, address string }

// URL returns the way through the pooler to the database at one of the server's URLs.
func (p Pooler) URL(direct string) string { return strings.Replace(direct, p.server, p.address, 1) }

// Pooler starts one in front of the server. It ends with the test.
func (s *Server) Pooler(t testing.TB) Pooler {
	t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program = "/usr/sbin/pgbouncer"
	}
	// Another process may take the port first.
	for range 3 {
		var pooler Pooler
		if pooler, err = s.startPooler(t, program); err == nil {
			return pooler
		}
	}
	t.Fatalf("this test needs PgBouncer (on Debian, apt-get install pgbouncer): %v", err)
	return Pooler{}
}

func (s *Server) startPooler(t testing.TB, program string) (Pooler, error) {
	port, err := freePort()
	if err != nil {
		return Pooler{}, err
	}
	users, config := s.path(fmt.Sprint("users-", port)), s.path(fmt.Sprint("pgbouncer-", port))
	for path, text := range map[string]string{
		users:  fmt.Sprintf("%q %q\n", superuser, s.password),
		config: fmt.Sprintf(poolerConfig, s.port, port, users),
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			return Pooler{}, err
		}
		if err := s.handOver(path); err != nil {
			return Pooler{}, err
		}
	}
	var said bytes.Buffer
	process, exited := exec.Command(program, config), make(chan struct{})
	process.Dir, process.SysProcAttr, process.Stderr = s.directory, attributes(s.owner), &said
	if err := process.Start(); err != nil {
		return Pooler{}, err
	}
	go func() {
		_ = process.Wait() // It is killed, or has said why it ended.
		close(exited)
	}()
	t.Cleanup(func() {
		_ = process.Process.Kill() // It fails only if the pooler has exited.
		<-exited
	})
	pooler := Pooler{fmt.Sprint("127.0.0.1:", s.port), fmt.Sprint("127.0.0.1:", port)}
	for timeout := time.After(startTimeout); execute(t.Context(), pooler.URL(s.URL("postgres")), "SELECT 1") != nil; {
		select {
		case <-time.After(5 * time.Millisecond):
		case <-exited:
			return Pooler{}, fmt.Errorf("pgbouncer exited as it started: %s", &said)
		case <-timeout:
			return Pooler{}, fmt.Errorf("pgbouncer did not start within %v", startTimeout)
		}
	}
	return pooler, nil
}
