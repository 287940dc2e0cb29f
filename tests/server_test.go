package tests

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"regexp"
	"testing"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/admin"
)

// A server is a process with an S3 port and an admin port.
type server struct {
	*process
	endpoint, admin string
}

// serve starts `flatstore serve` on free ports.
func serve(t testing.TB, dir string, flags ...string) *server {
	t.Helper()
	return startServer(t, flatstore(serveArgs(dir, flags...)...))
}

func serveArgs(dir string, flags ...string) []string {
	return append([]string{"serve", "--data", dir, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"}, flags...)
}

func startServer(t testing.TB, cmd *exec.Cmd) *server {
	t.Helper()
	s := &server{process: start(t, cmd)}
	welcome := regexp.MustCompile(`serving S3 at (\S+)\n\s*admin\s+http://(\S+)\n`)
	eventually(t, "the server is up", func() bool {
		select {
		case <-s.exited:
			t.Fatal("the server exited")
		default:
		}
		match := welcome.FindStringSubmatch(s.stdout.String())
		if match != nil {
			s.endpoint, s.admin = match[1], match[2]
		}
		return match != nil
	})
	return s
}

// command runs an admin command against the server.
func (s *server) command(args ...string) (stdout, stderr string, status int) {
	s.t.Helper()
	return run(s.t, flatstore(append(args, "--admin", s.admin)...))
}

func (s *server) adminClient() *admin.Client {
	return &admin.Client{Address: s.admin, Signer: auth.Signer{AccessKey: accessKey, Secret: secretKey}}
}

func (s *server) status() admin.Status {
	s.t.Helper()
	answer, err := s.adminClient().Status(s.t.Context())
	must(s.t, err)
	return *answer
}

// await returns the first status that is as wanted.
func (s *server) await(what string, wanted func(admin.Status) bool) (status admin.Status) {
	s.t.Helper()
	done := false
	defer func() {
		if !done {
			s.t.Logf("the last status: %+v", status)
		}
	}()
	eventually(s.t, what, func() bool {
		status = s.status()
		return wanted(status)
	})
	done = true
	return status
}

// settle waits until every row is whole and in its place, on so many disks.
func (s *server) settle(disks int) admin.Status {
	s.t.Helper()
	return s.await(fmt.Sprintf("it has settled on %d disks", disks), func(status admin.Status) bool {
		up := 0
		for _, disk := range status.Disks {
			if disk.State == "up" && disk.Rows > 0 {
				up++
			}
		}
		return status.Health == admin.HealthOK && status.RowsMoving == 0 && up == disks
	})
}

// order runs an admin command that must succeed.
func (s *server) order(args ...string) {
	s.t.Helper()
	if _, stderr, exit := s.command(args...); exit != 0 {
		s.t.Fatalf("%v: %s", args, stderr)
	}
}

type checkReport struct {
	admin.CheckSummary
	Problems      []admin.Problem
	TractProblems []admin.TractProblem `json:"tract_problems"`
}

func (r checkReport) failed() bool {
	return r.AtRisk+r.Lost+r.Backup.AtRisk+r.Backup.Lost+r.Mutable.AtRisk+r.Mutable.Lost > 0
}

// check fails the test unless the exit status agrees with the report.
func (s *server) check(flags ...string) (report checkReport) {
	s.t.Helper()
	stdout, stderr, exit := s.command(append([]string{"check", "--json"}, flags...)...)
	if err := json.Unmarshal([]byte(stdout), &report); err != nil || (exit != 0) != report.failed() {
		s.t.Fatalf("check: exit %d, %+v, %v: %s", exit, report.CheckTotals, err, stderr)
	}
	return report
}

func (s *server) expectClean() {
	s.t.Helper()
	if report := s.check(); len(report.Problems) > 0 {
		s.t.Fatalf("check: %+v, such as %+v", report.CheckTotals, report.Problems[0])
	}
}
