package tests

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

func createDiskFile(t testing.TB, path string) {
	t.Helper()
	if _, stderr, exit := run(t, flatstore("disk", "create", path)); exit != 0 {
		t.Fatal(stderr)
	}
}

func expectNoDiskFile(t *testing.T, path string) {
	t.Helper()
	if _, err := os.Stat(path); !os.IsNotExist(err) {
		t.Fatalf("something was made at the disk's path: %v", err)
	}
}

// awaitDiskAdvice waits until a server has told the operator to run a command.
func awaitDiskAdvice(p *process, command string) {
	p.t.Helper()
	eventually(p.t, "the log names "+command, func() bool { return strings.Contains(p.stderr.String(), "`flatstore "+command+"`") })
}

func TestWipeAsksAndThenMakesANoisyDeviceUsable(t *testing.T) {
	t.Parallel()
	dir, path, noise := t.TempDir(), filepath.Join(t.TempDir(), "volume"), seeded.Bytes(1, 20<<20)
	must(t, os.WriteFile(path, noise, 0o600))
	expectFailure(t, "`flatstore disk wipe "+path+"`", serveArgs(dir, "--disk", path)...)
	expectFailure(t, "neither blank", "disk", "create", path)

	wipe := func(answer string, flags ...string) (stdout string, exit int) {
		cmd := flatstore(append([]string{"disk", "wipe", path}, flags...)...)
		cmd.Stdin, cmd.Env = strings.NewReader(answer), append(cmd.Env, "FLATSTORE_YES=true")
		stdout, _, exit = run(t, cmd)
		return stdout, exit
	}
	for _, answer := range []string{"", "no\n"} {
		_, exit := wipe(answer)
		if now, _ := os.ReadFile(path); exit != 1 || !bytes.Equal(now, noise) {
			t.Fatalf("after the answer %q: exit %d, or the device has changed", answer, exit)
		}
	}
	if stdout, exit := wipe("yes\n"); exit != 0 {
		t.Fatal(stdout)
	}
	s := serve(t, dir, "--disk", path)
	id := s.settle(1).Disks[0].ID
	expectFailure(t, "in use", "disk", "wipe", path, "--yes")
	s.stop()
	if stdout, exit := wipe("", "--yes"); exit != 0 || !strings.Contains(stdout, "Flatstore disk "+id) {
		t.Fatalf("exit %d: %s", exit, stdout)
	}
}

func TestServeMakesNoDiskInAnEmptyMountPointUnasked(t *testing.T) {
	t.Parallel()
	dir, path := t.TempDir(), filepath.Join(t.TempDir(), "disk")
	flags := []string{"--disk", diskFile(dir, 0), "--disk", diskFile(dir, 1), "--disk", path}
	serve(t, dir, flags...).stop()
	must(t, os.Remove(path))

	s := serve(t, dir, flags...)
	if stdout, stderr, exit := s.command("disk", "lost", s.status().Disks[2].ID); exit != 0 || strings.Contains(stdout, "mutable") {
		t.Fatal(stdout, stderr)
	}
	awaitDiskAdvice(s.process, "disk create "+path)
	s.stop()
	s = serve(t, dir, flags...)
	awaitDiskAdvice(s.process, "disk create "+path)
	expectNoDiskFile(t, path)

	createDiskFile(t, path)
	s.await("there is a new disk", func(status admin.Status) bool { return len(status.Disks) == 4 })
}

func TestTractserverStartsWithoutItsDeadDisksAndTakesThemInLater(t *testing.T) {
	t.Parallel()
	c, dir := startCluster(t, plan{metaservers: 1, tractservers: 1, gateways: 1}), t.TempDir()
	unmounted, ruined := filepath.Join(dir, "unmounted"), filepath.Join(dir, "ruined")
	m := c.addTractserver("--disk", unmounted, "--disk", ruined)
	c.settle(4)
	m.stop()
	must(t, os.Rename(unmounted, unmounted+".aside"))
	must(t, os.WriteFile(ruined, seeded.Bytes(1, 4<<20), 0o600))

	m.restart()
	m.diskID()
	awaitDiskAdvice(m.process, "disk create "+unmounted)
	awaitDiskAdvice(m.process, "disk wipe "+ruined)
	expectNoDiskFile(t, unmounted)

	must(t, os.Rename(unmounted+".aside", unmounted))
	if _, stderr, exit := run(t, flatstore("disk", "wipe", ruined, "--yes")); exit != 0 {
		t.Fatal(stderr)
	}
	c.await("one disk is back, and one is new", func(status admin.Status) bool {
		up := 0
		for _, disk := range status.Disks {
			if disk.State == "up" {
				up++
			}
		}
		return len(status.Disks) == 5 && up == 4
	})
}
