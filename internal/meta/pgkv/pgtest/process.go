package pgtest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const startTimeout = 2 * time.Minute

// Crash stops the server in immediate mode: it writes nothing more, and must
// recover from its log. It does nothing to a server that is down.
func (s *Server) Crash() {
	if s.process == nil {
		return
	}
	_ = s.process.Process.Signal(syscall.SIGQUIT) // It fails only if the server has exited.
	<-s.exited
	s.process = nil
}

// Restart crashes the server if it is up, starts it on the same port, and returns
// once it takes connections.
func (s *Server) Restart() error {
	s.Crash()
	log, err := os.Create(s.path("log"))
	if err != nil {
		return err
	}
	defer log.Close()
	process, exited := s.command("postgres", s.arguments()...), make(chan struct{})
	process.Stdout, process.Stderr = log, log
	if err := process.Start(); err != nil {
		return err
	}
	go func() {
		_ = process.Wait() // The log says why it ended.
		close(exited)
	}()
	s.process, s.exited = process, exited
	if err := s.awaitReady(); err != nil {
		s.Crash()
		said, _ := os.ReadFile(log.Name())
		return fmt.Errorf("%w\n%s", err, said)
	}
	return nil
}

// RestartAsStandby is Restart, but from then on the server is a hot standby with no primary.
func (s *Server) RestartAsStandby() error {
	s.Crash()
	signal := s.path("data", "standby.signal")
	if err := errors.Join(os.WriteFile(signal, nil, 0o600), s.handOver(signal)); err != nil {
		return err
	}
	return s.Restart()
}

func (s *Server) arguments() []string {
	arguments := []string{"-D", s.path("data"), "-p", strconv.Itoa(s.port)}
	defaults := []string{"listen_addresses=127.0.0.1", "unix_socket_directories=", "fsync=off", "shared_buffers=32MB"}
	for _, setting := range append(defaults, s.settings...) {
		arguments = append(arguments, "-c", setting)
	}
	return arguments
}

func (s *Server) command(program string, arguments ...string) *exec.Cmd {
	command := exec.Command(filepath.Join(s.programs, program), arguments...)
	command.Dir = s.directory
	command.SysProcAttr = attributes(s.owner)
	return command
}

// awaitReady polls, as pg_ctl does: the server has no portable way to say so.
func (s *Server) awaitReady() error {
	poll := time.NewTicker(5 * time.Millisecond)
	defer poll.Stop()
	for timeout := time.After(startTimeout); !s.ready(); {
		select {
		case <-poll.C:
		case <-s.exited:
			return errors.New("postgres exited as it started")
		case <-timeout:
			return fmt.Errorf("postgres did not start within %v", startTimeout)
		}
	}
	return nil
}

// ready reads the server's process id and status from its lock file.
func (s *Server) ready() bool {
	const idLine, statusLine = 0, 7
	text, err := os.ReadFile(s.path("data", "postmaster.pid"))
	lines := strings.Split(string(text), "\n")
	return err == nil && len(lines) > statusLine &&
		lines[idLine] == strconv.Itoa(s.process.Process.Pid) && strings.TrimSpace(lines[statusLine]) == "ready"
}
