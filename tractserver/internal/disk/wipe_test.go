package disk

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

func TestWipeClearsOnlyWhatIsChecked(t *testing.T) {
	const size = 64*mebibyte + 512
	dev := fake.NewBlockDevice(size)
	dev.Spoil(format.Extent{Blocks: size / format.BlockBytes})
	wantRefusal(t, dev, Options{}, ErrNotBlank)
	var written int64
	dev.Intercept(func(io fake.IO) error {
		written += io.Bytes()
		return nil
	})
	info, err := dev.Info()
	must(t, errors.Join(err, wipe(dev, info)))
	dev.Intercept(nil)
	if written > 9*mebibyte {
		t.Fatalf("%d bytes were written", written)
	}
	mustOpen(t, dev, defaultTuning())
}

func TestWipeAsksFirstAndRefusesADiskThatIsOpen(t *testing.T) {
	const length = 6 * mebibyte
	path := filepath.Join(t.TempDir(), "0.disk")
	d := mustOpenPath(t, path, Options{})
	must(t, writeMany(d, 0, 3, length))
	var seen Contents
	answer := errors.New("no")
	confirm := func(c Contents) error {
		seen = c
		return answer
	}
	wantError(t, Wipe(t.Context(), path, Options{}, confirm), ErrInUse)
	must(t, d.Close())

	before, err := os.ReadFile(path)
	must(t, err)
	wantError(t, Wipe(t.Context(), path, Options{}, confirm), answer)
	if after, _ := os.ReadFile(path); !bytes.Equal(before, after) || !strings.Contains(seen.Description, d.Identity().Disk.String()) {
		t.Fatalf("the file has changed, or was described as %+v", seen)
	}

	answer = nil
	must(t, Wipe(t.Context(), path, Options{}, confirm))
	fresh := mustOpenPath(t, path, Options{Formatting: FormatBlank})
	wantTracts(t, fresh, 0)
	if taken := allocatedBytes(t, fresh); taken > length {
		t.Fatalf("the new disk takes %d bytes", taken)
	}
}

func TestKnownContentsAreNamed(t *testing.T) {
	for want, marks := range map[string]map[int]string{
		"ext4":     {1080: "\x53\xef"},
		"XFS":      {0: "XFSB"},
		"GPT":      {510: "\x55\xaa", 512: "EFI PART"},
		"LUKS":     {0: "LUKS\xba\xbe"},
		"not know": {7: "noise"},
	} {
		head := make([]byte, format.BlockBytes)
		for at, mark := range marks {
			copy(head[at:], mark)
		}
		if got := describe(head); !strings.Contains(got, want) {
			t.Errorf("%s is described as %q", want, got)
		}
	}
}
