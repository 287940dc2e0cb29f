package disk

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

func wantRefusal(t *testing.T, dev *fake.Device, opts Options, want error) {
	t.Helper()
	count := tally(dev)
	_, err := open(dev, opts, defaultTuning())
	wantError(t, err, want)
	if n := count(changes()...); n > 0 {
		t.Fatalf("a device refused with %q saw %d changes", err, n)
	}
}

func TestRefusesAnotherDiskAndLeavesItUntouched(t *testing.T) {
	dev := fake.NewBlockDevice(MinBytes)
	wantRefusal(t, dev, Options{Formatting: FormatNothing}, ErrMissing)
	d := mustOpen(t, dev, defaultTuning())
	must(t, d.Close())
	wantRefusal(t, dev, Options{Cluster: model.ClusterID{1}}, ErrForeign)

	newer := d.committer.journal.Superblock().Encode()
	binary.BigEndian.PutUint32(newer[20:], uint32(format.Version)+1)
	sum := crc32.Checksum(newer[16:format.SuperblockLength(newer)], crc32.MakeTable(crc32.Castagnoli))
	binary.BigEndian.PutUint32(newer[12:], sum)
	must(t, dev.Write([][]byte{newer}, format.SuperblockBytes))
	wantRefusal(t, dev, Options{}, base.ErrNewerFormat)
}

func TestRefusesADeviceThatIsNotBlankOrTooSmall(t *testing.T) {
	const blocks = 64 * mebibyte / format.BlockBytes
	for _, start := range []int64{0, 16, format.JournalStart / 2, format.DataStart - 1, blocks / 2, blocks - 256, blocks - 1} {
		dev := fake.NewBlockDevice(blocks * format.BlockBytes)
		dev.Spoil(format.Extent{Start: start, Blocks: 1})
		wantRefusal(t, dev, Options{}, ErrNotBlank)
	}
	wantRefusal(t, fake.NewBlockDevice(MinBytes-512), Options{}, ErrTooSmall)
}

func TestUnreadableSuperblocksAreNotBlank(t *testing.T) {
	dev := fake.NewBlockDevice(MinBytes)
	failReads(dev, format.Extent{Blocks: 1})
	_, err := open(dev, Options{}, defaultTuning())
	wantError(t, err, errInjected)
}

func TestRefusedPathIsLeftAsItWas(t *testing.T) {
	directory := t.TempDir()
	path := filepath.Join(directory, "0.disk")
	for want, opts := range map[error]Options{ErrMissing: {Formatting: FormatBlank}, ErrTooSmall: {MaxBytes: mebibyte}} {
		_, err := Open(path, opts)
		wantError(t, err, want)
		_, err = os.Stat(path)
		wantError(t, err, fs.ErrNotExist)
	}
	must(t, os.WriteFile(path, []byte("notes"), 0o600))
	_, err := Open(path, Options{})
	wantError(t, err, ErrNotBlank)
	if got, _ := os.ReadFile(path); string(got) != "notes" {
		t.Fatalf("the file now has %d bytes", len(got))
	}
	if _, err := Open(directory, Options{}); err == nil {
		t.Fatal("opened a directory")
	}
}

// checkRealDisk needs a blank path, and room for 32 MiB.
func checkRealDisk(t *testing.T, path string, opts Options) {
	d := mustOpenPath(t, path, opts)
	_, err := Open(path, opts)
	wantError(t, err, ErrInUse)
	checkFillAndEmpty(t, d)
	must(t, errors.Join(writeMany(d, 1, 200, 5000), d.Close()))

	opts.Formatting = FormatNothing
	d = mustOpenPath(t, path, opts)
	must(t, d.Damage())
	wantTracts(t, d, 201)
	wantTract(t, d, numbered(0, model.MaxTractBytes))
	wantTract(t, d, numbered(200, 5000))
	must(t, errors.Join(d.Delete(idsOf(0, 201, 1), nil), audit(d), d.Close()))
}

func TestRealFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "0.disk")
	opts := Options{Cluster: model.ClusterID{7}, MaxBytes: 32 * mebibyte}
	checkRealDisk(t, path, opts)
	info, err := mustOpenPath(t, path, opts).device.Info()
	if err != nil || info.SizeBytes > opts.MaxBytes || info.AllocatedBytes > 12*mebibyte {
		t.Fatalf("the emptied file is %+v, %v", info, err)
	}
}

// The image was killed during a checkpoint, and has every type of record.
func TestOpensADiskOfFormat1(t *testing.T) {
	compressed, err := os.ReadFile("testdata/format1.disk.gz")
	must(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(compressed))
	must(t, err)
	image, err := io.ReadAll(reader)
	must(t, err)
	path := filepath.Join(t.TempDir(), "0.disk")
	must(t, os.WriteFile(path, image, 0o600))

	d := mustOpenPath(t, path, Options{Cluster: model.ClusterID{1}})
	must(t, d.Damage())
	wantTracts(t, d, 20)
	for number := 1; number < 20; number++ {
		wantTract(t, d, numbered(number, number))
	}
	wantTract(t, d, tractOf(idOf(20), 5, bytes.Repeat([]byte("tract"), 20000)))
	if records := d.Records(); len(records) != 1 || string(records["kept"]) != "rows" {
		t.Fatalf("records are %q", records)
	}
}
