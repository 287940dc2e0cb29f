package disk

import (
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

func TestATornWriteOnAFullFileSystemLeavesTheRestReadable(t *testing.T) {
	dev := fake.NewFile(64 << 20)
	d := mustOpen(t, dev, defaultTuning())
	must(t, errors.Join(d.Write(numbered(1, 100), WriteOptions{}), d.Write(numbered(2, 100), WriteOptions{})))
	killed := dev.Killed()
	killed.Spoil(extentOf(d, idOf(2)))
	killed.Intercept(func(io fake.IO) error {
		if io.Kind == fake.Write {
			return base.ErrFull
		}
		return nil
	})
	d = mustOpen(t, killed, defaultTuning())
	if n, _, err := d.Read(idOf(1), 0, make([]byte, 100), nil); n != 100 || err != nil {
		t.Fatalf("read %d bytes, %v", n, err)
	}
	if err := d.Write(numbered(3, 100), WriteOptions{}); !errors.Is(err, base.ErrDiskFailed) {
		t.Fatalf("a write would vouch for the torn one: %v", err)
	}
}

// A balking device refuses one flush for want of space, though the writes land.
type balking struct {
	*fake.Device
	armed atomic.Bool
}

func (b *balking) Flush() error {
	if b.armed.Swap(false) {
		return base.ErrFull
	}
	return b.Device.Flush()
}

func TestARefusedWriteThatIsDeletedStaysDeleted(t *testing.T) {
	dev := &balking{Device: fake.NewBlockDevice(MinBytes)}
	d := mustOpen(t, dev, defaultTuning())
	dev.armed.Store(true)
	if err := d.Write(numbered(1, 100), WriteOptions{}); !errors.Is(err, base.ErrFull) {
		t.Fatal(err)
	}
	must(t, d.Delete([]model.TractID{idOf(1)}, nil))
	if _, back := mustOpen(t, dev.Killed(), defaultTuning()).Stat(idOf(1)); back {
		t.Fatal("it is back")
	}
}

func TestALinkToNothingIsNotFollowedIntoANewFile(t *testing.T) {
	link, target := filepath.Join(t.TempDir(), "link"), filepath.Join(t.TempDir(), "unplugged")
	must(t, os.Symlink(target, link))
	if _, err := Open(link, Options{}); err == nil {
		t.Fatal("it was opened")
	}
	if _, err := os.Stat(target); !os.IsNotExist(err) {
		t.Fatalf("the target: %v", err)
	}
}

// A stale device's cache has only zeros.
type stale struct{ *fake.Device }

func (stale) ReadCached(p []byte, _ int64) error {
	clear(p)
	return nil
}

func TestAStaleCacheIsReadAround(t *testing.T) {
	d, tract := mustOpen(t, stale{fake.NewBlockDevice(MinBytes)}, defaultTuning()), numbered(1, 100)
	must(t, d.Write(tract, WriteOptions{}))
	got := make([]byte, 100)
	if _, _, err := d.ReadCached(tract.ID, 0, got, nil); err != nil || string(got) != string(tract.Data[0]) {
		t.Fatalf("%x, %v", got, err)
	}
}
