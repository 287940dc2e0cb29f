//go:build privileged && linux

package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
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
	fillAndEmpty(t, serve(t, dir, "--grace", "1s"))
}
