// Package pgtest runs a private PostgreSQL server for tests. A test that uses it
// has the build tag postgres, and fails if PostgreSQL is not installed.
package pgtest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
)

const superuser = "flatstore"

// A Server listens on 127.0.0.1 only, and asks for a password. Database and URL
// are safe for concurrent use. Its other methods are for one goroutine at a time.
type Server struct {
	programs  string
	directory string
	owner     *syscall.Credential
	port      int
	password  string
	settings  []string
	databases atomic.Int64

	process *exec.Cmd
	exited  chan struct{}
}

// New starts a server that ends with the test.
func New(t testing.TB, settings ...string) *Server {
	t.Helper()
	server, err := Start(settings...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server
}

// Start starts a server, for a TestMain. Each setting is name=value. Unless one
// says fsync=on, commits outlive a crash of the server but not of the machine.
func Start(settings ...string) (_ *Server, err error) {
	s := &Server{password: rand.Text(), settings: settings}
	if s.programs, err = findPrograms(); err != nil {
		return nil, err
	}
	if s.owner, err = findOwner(); err != nil {
		return nil, err
	}
	if s.directory, err = os.MkdirTemp("", "pgtest"); err != nil {
		return nil, err
	}
	if err = s.initialize(); err == nil {
		err = s.startOnFreePort()
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close stops the server and removes its files.
func (s *Server) Close() {
	s.Crash()
	_ = os.RemoveAll(s.directory) // It is a temporary directory.
}

func (s *Server) path(name ...string) string {
	return filepath.Join(s.directory, filepath.Join(name...))
}

func (s *Server) initialize() error {
	if err := os.WriteFile(s.path("password"), []byte(s.password), 0o600); err != nil {
		return err
	}
	if err := errors.Join(s.handOver(s.directory), s.handOver(s.path("password"))); err != nil {
		return err
	}
	output, err := s.command("initdb", "--pgdata", s.path("data"), "--username", superuser, "--pwfile", s.path("password"),
		"--auth", "scram-sha-256", "--encoding", "UTF8", "--no-locale", "--no-sync").CombinedOutput()
	if err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, output)
	}
	return nil
}

func (s *Server) handOver(path string) error {
	if s.owner == nil {
		return nil
	}
	return os.Chown(path, int(s.owner.Uid), int(s.owner.Gid))
}

// startOnFreePort tries again, since another process may take the port first.
func (s *Server) startOnFreePort() (err error) {
	for range 3 {
		if s.port, err = freePort(); err != nil {
			return err
		}
		if err = s.Restart(); err == nil {
			return nil
		}
	}
	return err
}

func freePort() (int, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}
