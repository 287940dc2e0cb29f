package device_test

import (
	"bytes"
	"errors"
	"path/filepath"
	"testing"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/base/device/fake"
)

// blocks returns a block filled with each letter, or with zeros for a dot.
func blocks(letters string) []byte {
	b := buffer.Aligned(len(letters) * device.BlockBytes)
	for i := range b {
		if letter := letters[i/device.BlockBytes]; letter != '.' {
			b[i] = letter
		}
	}
	return b
}

func TestRealAndFakeFilesBehaveAlike(t *testing.T) {
	file, err := device.Open(filepath.Join(t.TempDir(), "file"), true)
	if err != nil {
		t.Fatal(err)
	}
	for name, d := range map[string]device.Device{"real": file, "fake": fake.NewFile(1 << 20)} {
		extents := []device.Extent{{Start: 4, Blocks: 1}, {Start: 0, Blocks: 3}}
		got := blocks("????????")
		err := errors.Join(
			device.WriteExtents(d, [][]byte{blocks("ab"), blocks("cd")}, extents),
			d.Reserve(0, 6*device.BlockBytes), d.Punch(device.BlockBytes, device.BlockBytes), d.Flush(), d.Read(got, 0),
		)
		if err != nil || !bytes.Equal(got, blocks("b.d.a...")) {
			t.Errorf("%s: wrong contents, or %v", name, err)
		}
		if info, err := d.Info(); err != nil || !info.IsFile || info.SizeBytes != 6*device.BlockBytes || info.AvailableBytes == 0 {
			t.Errorf("%s: got %+v, %v", name, info, err)
		}
		if err := d.Close(); err != nil {
			t.Error(err)
		}
	}
}
