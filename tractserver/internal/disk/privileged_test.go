//go:build privileged && linux

package disk

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

func command(t *testing.T, name string, args ...string) string {
	t.Helper()
	output, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v: %s", name, args, err, output)
	}
	return strings.TrimSpace(string(output))
}

func loopDevice(t *testing.T, sectorBytes string) string {
	image := filepath.Join(t.TempDir(), "image")
	must(t, errors.Join(os.WriteFile(image, nil, 0o600), os.Truncate(image, 64*mebibyte)))
	path := command(t, "losetup", "--find", "--show", "--sector-size", sectorBytes, image)
	t.Cleanup(func() { command(t, "losetup", "--detach", path) })
	return path
}

func mount(t *testing.T, source, kind, options string) string {
	directory := t.TempDir()
	must(t, unix.Mount(source, directory, kind, 0, options))
	t.Cleanup(func() { must(t, unix.Unmount(directory, 0)) })
	return directory
}

func ext4Device(t *testing.T) string {
	path := loopDevice(t, "512")
	command(t, "mkfs.ext4", "-q", "-b", "4096", "-m", "0", path)
	return path
}

func TestLoopDevice(t *testing.T) {
	for _, sectorBytes := range []string{"512", "4096"} {
		checkRealDisk(t, loopDevice(t, sectorBytes), Options{})
	}
}

func TestRefusesADeviceWithAFileSystem(t *testing.T) {
	path := ext4Device(t)
	_, err := Open(path, Options{})
	wantError(t, err, ErrNotBlank)
	mount(t, path, "ext4", "")
	_, err = Open(path, Options{})
	wantError(t, err, ErrInUse)
	wantError(t, Wipe(t.Context(), path, Options{}, func(Contents) error { return nil }), ErrInUse)
}

func TestWipedDeviceIsFormatted(t *testing.T) {
	path := ext4Device(t)
	must(t, Wipe(t.Context(), path, Options{}, func(c Contents) error {
		if !strings.Contains(c.Description, "ext4") {
			t.Errorf("it is described as %+v", c)
		}
		return nil
	}))
	checkRealDisk(t, path, Options{})
}

func TestFileSystemThatFillsUp(t *testing.T) {
	t.Run("ext4", func(t *testing.T) { checkFileSystemFills(t, mount(t, ext4Device(t), "ext4", "")) })
	t.Run("tmpfs", func(t *testing.T) { checkFileSystemFills(t, mount(t, "tmpfs", "tmpfs", "size=48m")) })
}

func checkFileSystemFills(t *testing.T, directory string) {
	const count = 2000
	path := filepath.Join(directory, "0.disk")
	checkRealDisk(t, path, Options{})
	d := mustOpenPath(t, path, Options{})
	must(t, writeMany(d, 0, count, 8000))
	wantError(t, os.WriteFile(filepath.Join(directory, "other"), make([]byte, 64*mebibyte), 0o600), unix.ENOSPC)
	fill(t, d, count, 8000, WriteOptions{Reserve: true})
	must(t, d.Close())

	d = mustOpenPath(t, path, Options{})
	must(t, d.SetRecords(map[string][]byte{"rows": noise(1, 100_000)}))
	wantError(t, d.Write(numbered(0, mebibyte), WriteOptions{}), base.ErrFull)
	before := allocatedBytes(t, d)
	for _, id := range idsOf(0, count, 1) {
		must(t, d.Delete([]model.TractID{id}, nil))
	}
	must(t, errors.Join(d.Write(numbered(0, mebibyte), WriteOptions{}), d.Close()))
	if after := allocatedBytes(t, mustOpenPath(t, path, Options{})); after > before-12*mebibyte {
		t.Fatalf("the file went from %d bytes to %d", before, after)
	}
}
