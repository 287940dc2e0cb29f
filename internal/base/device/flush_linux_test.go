package device

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

// A pipe cannot be flushed, and only the kernel knows that.
func TestFlushReachesTheKernel(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	defer writer.Close()
	if err := (&File{fd: int(writer.Fd())}).Flush(); !errors.Is(err, unix.EINVAL) {
		t.Fatalf("flushing a pipe gave %v", err)
	}
}

func TestFlushLeavesNothingDirty(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	file, err := Open(path, true)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	// This goes through the page cache, where the kernel can show it.
	other, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer other.Close()
	if _, err := other.Write(make([]byte, 1<<20)); err != nil {
		t.Fatal(err)
	}
	var before, after unix.Cachestat_t
	if err := unix.Cachestat(uint(file.fd), &unix.CachestatRange{}, &before, 0); err != nil || before.Dirty == 0 {
		t.Skipf("dirty pages cannot be seen here: %d, %v", before.Dirty, err)
	}
	err = errors.Join(file.Flush(), unix.Cachestat(uint(file.fd), &unix.CachestatRange{}, &after, 0))
	if err != nil || after.Dirty+after.Writeback > 0 {
		t.Fatalf("after the flush: %+v, %v", after, err)
	}
}
