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
)

func system(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v: %s", name, args, err, out)
	}
	return strings.TrimSpace(string(out))
}

func loopDevice(t *testing.T, size int64) string {
	backing := filepath.Join(t.TempDir(), "backing")
	must(t, os.WriteFile(backing, nil, 0o600))
	must(t, os.Truncate(backing, size))
	device := system(t, "losetup", "--find", "--show", backing)
	t.Cleanup(func() { system(t, "losetup", "--detach", device) })
	return device
}

func TestDeviceServesSurvivesAKillAndFills(t *testing.T) {
	dir, flags := t.TempDir(), []string{"--disk", loopDevice(t, 128<<20), "--grace", "1s"}
	s := serve(t, dir, flags...)
	samples := putSamples(s.withBucket())
	s.kill()
	s = serve(t, dir, flags...)
	for key, data := range samples {
		s.client().expect(key, data)
		must(t, s.client().delete(t.Context(), key))
	}
	fillAndEmpty(t, s)
}

func TestDeviceWithAFileSystemThatFillsKeepsRoomForTheCatalog(t *testing.T) {
	device, dir := loopDevice(t, 512<<20), t.TempDir()
	system(t, "mkfs.ext4", "-q", device)
	system(t, "mount", device, dir)
	t.Cleanup(func() { system(t, "umount", dir) })
	s := serve(t, dir, "--grace", "1s")
	fillAndEmpty(t, s)

	// Something else takes nearly all that is left. It does so again and again, since freed space returns only by and by.
	c, neighbourBytes := s.client(), int64(0)
	eventually(t, "even a tiny object is refused", func() bool {
		var fs syscall.Statfs_t
		must(t, syscall.Statfs(dir, &fs))
		if free := int64(fs.Bavail) * fs.Bsize; free > 40<<20 {
			neighbourBytes += free - 20<<20
			system(t, "fallocate", "--length", fmt.Sprint(neighbourBytes), filepath.Join(dir, "neighbour"))
		}
		err := c.put(t.Context(), "tiny", []byte("x"))
		return err != nil && strings.Contains(err.Error(), "holds the catalog is nearly full")
	})
	must(t, c.delete(t.Context(), "again"))
	must(t, os.Remove(filepath.Join(dir, "neighbour")))
	eventually(t, "it is accepted again", func() bool { return c.put(t.Context(), "tiny", []byte("x")) == nil })
}
