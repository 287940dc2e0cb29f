//go:build privileged && linux

package tests

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
)

// A freezableDisk is a file on a file system of its own, where writes can be made to hang.
type freezableDisk struct {
	t           *testing.T
	mount, path string
}

func newFreezableDisk(t *testing.T) freezableDisk {
	device, mount := loopDevice(t, 512<<20), t.TempDir()
	system(t, "mkfs.ext4", "-q", device)
	system(t, "mount", device, mount)
	t.Cleanup(func() { system(t, "umount", mount) })
	return freezableDisk{t, mount, filepath.Join(mount, "disk")}
}

// freeze lasts until thaw, which the test must defer: a process that waits for it cannot be killed.
func (d freezableDisk) freeze() { system(d.t, "fsfreeze", "--freeze", d.mount) }

func (d freezableDisk) thaw() {
	_ = exec.Command("fsfreeze", "--unfreeze", d.mount).Run() // It may not be frozen.
}

// awaitExitButForHungThreads waits until a process has exited as far as the kernel lets it.
func awaitExitButForHungThreads(p *process) {
	p.t.Helper()
	eventually(p.t, "the process has exited", func() bool {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))
		return err != nil || strings.Contains(string(stat), ") Z ")
	})
}

func (d freezableDisk) serveFlags(dir string) []string {
	return []string{"--disk", diskFile(dir, 0), "--disk", diskFile(dir, 1), "--disk", d.path, "--disk-timeout", "3s", "--grace", "1s"}
}

func TestFileSystemThatHangsStopsNeitherUploadsNorTheBackupNorARestore(t *testing.T) {
	t.Parallel()
	dir, hung := t.TempDir(), newFreezableDisk(t)
	defer hung.thaw()
	s := serve(t, dir, hung.serveFlags(dir)...)
	c := s.withBucket()
	doomed := putCollection(c, "doomed", 2, 3<<20)
	s.awaitBackup()
	held := s.status().Disks[0].UsedBytes

	hung.freeze()
	objects := putCollection(c, "object", 12, 100, 5000, 100_000)
	s.awaitBackup()
	for key := range doomed {
		must(t, c.delete(t.Context(), key))
	}
	s.await("the space is freed, and the hang is named", func(status admin.Status) bool {
		return status.Disks[0].UsedBytes < held-4<<20 && status.Health == admin.HealthDegraded &&
			strings.Contains(strings.Join(status.Notes, "\n"), "the device hangs")
	})
	s.signal(syscall.SIGTERM)
	awaitExitButForHungThreads(s.process)

	loseCatalog(t, dir)
	restore(t, "restore", "--data", dir, "--disk", diskFile(dir, 0), diskFile(dir, 1))
	// What is left of the first server still has the hung disk locked.
	next := serve(t, dir, hung.serveFlags(dir)...)
	objects.expect(next.client())

	hung.thaw()
	if exit := s.wait(); exit != 0 {
		t.Fatalf("exit status %d after SIGTERM", exit)
	}
	next.settle(3)
	next.expectClean()
}

func TestFileSystemThatHangsIsLeftOutAtAStartAndWheneverItHangsAgain(t *testing.T) {
	t.Parallel()
	dir, hung := t.TempDir(), newFreezableDisk(t)
	defer hung.thaw()
	s := serve(t, dir, hung.serveFlags(dir)...)
	s.withBucket()
	s.stop()

	hung.freeze()
	s = serve(t, dir, hung.serveFlags(dir)...)
	if log := s.stderr.String(); !strings.Contains(log, "waiting for a disk") || !strings.Contains(log, hung.path) {
		t.Fatalf("the log does not name the disk: %s", log)
	}
	objects := putCollection(s.client(), "object", 3, 5000)
	hung.thaw()
	s.settle(3)

	// These stay in the catalog, so only the backup meets the disk.
	hung.freeze()
	putCollection(s.client(), "tiny", 3, 100)
	s.awaitBackup()
	hung.thaw()
	s.settle(3)
	s.expectClean()
	s.stop()

	hung.freeze()
	loseCatalog(t, dir)
	restoring := start(t, flatstore("restore", "--data", dir, "--disk-timeout", "3s"))
	awaitExitButForHungThreads(restoring)
	hung.thaw()
	if exit := restoring.wait(); exit != 0 || !strings.Contains(restoring.stderr.String(), "Going on without disk "+hung.path) {
		t.Fatalf("restore: exit %d", exit)
	}
	objects.expect(serve(t, dir).client())
}
