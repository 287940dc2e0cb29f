package standalone_test

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func configFor(dir string, disks ...string) standalone.Config {
	return standalone.Config{
		Dir: dir, Disks: disks, Disk: tractserver.Config{MaxBytes: 256 << 20},
		Secrets: node.Secrets{AccessKey: "root-access", SecretKey: "root-secret", MasterKey: "a master key for tests"},
	}
}

// A server is a node that is closed by stop, or when the test ends.
type server struct {
	*node.Node
	t    *testing.T
	stop func()
}

func open(t *testing.T, config standalone.Config) server {
	t.Helper()
	n, err := standalone.Open(t.Context(), config)
	must(t, err)
	stop := sync.OnceFunc(func() { must(t, n.Close()) })
	t.Cleanup(stop)
	return server{n, t, stop}
}

func wantRefusal(t *testing.T, config standalone.Config, want string) {
	t.Helper()
	n, err := standalone.Open(t.Context(), config)
	if err == nil {
		t.Fatalf("it has opened, and closed with %v; want %q", n.Close(), want)
	}
	if !strings.Contains(err.Error(), want) {
		t.Fatalf("got %q, want %q", err, want)
	}
}

// photo is too large to be kept in the catalog, so it goes to the disks.
func photo() string { return strings.Repeat("meow", 1024) }

func (s server) putPhoto() {
	s.t.Helper()
	bucket, err := s.Catalog.CreateBucket(s.t.Context(), catalog.Bucket{Name: "photos", Owner: "root"}, nil)
	must(s.t, err)
	content := objects.Content{Body: strings.NewReader(photo()), Size: int64(len(photo()))}
	must(s.t, s.Objects.Put(s.t.Context(), bucket, &catalog.Object{Summary: catalog.Summary{Key: "cat"}}, content, nil))
}

func (s server) wantPhoto() {
	s.t.Helper()
	bucket, err := s.Catalog.Bucket(s.t.Context(), "photos")
	must(s.t, err)
	object, err := s.Catalog.Object(s.t.Context(), bucket, "cat", nil)
	must(s.t, err)
	reader, err := s.Objects.Open(s.t.Context(), object, objects.Span{Length: object.Size}, nil)
	must(s.t, err)
	defer reader.Close()
	if got, err := io.ReadAll(reader); string(got) != photo() || err != nil {
		s.t.Fatalf("read %d bytes, %v", len(got), err)
	}
}

func (s server) layout() *model.Layout {
	s.t.Helper()
	layout, err := s.View.Refresh(s.t.Context())
	must(s.t, err)
	return layout
}

// wantDisks checks the paths of the disks that have ever joined, in order.
func (s server) wantDisks(want ...string) {
	s.t.Helper()
	var got []string
	for _, member := range s.layout().Disks {
		got = append(got, member.Path)
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("the disks are %q, want %q", got, want)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for poll := time.Tick(10 * time.Millisecond); !holds(); <-poll {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting until ", what)
		}
	}
}

func wantNoFile(t *testing.T, path string) {
	t.Helper()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("%s should not exist: %v", path, err)
	}
}

func TestADataDirectoryGetsOneDiskAndCanBeMoved(t *testing.T) {
	t.Parallel()
	dir, moved := filepath.Join(t.TempDir(), "data"), filepath.Join(t.TempDir(), "moved")
	s := open(t, configFor(dir))
	s.putPhoto()
	if layout := s.layout(); layout.Table(tlt.Hot).Width != 1 || layout.Format != model.NewestFormat {
		t.Errorf("it keeps %d copies in format %d", layout.Table(tlt.Hot).Width, layout.Format)
	}
	s.stop()

	must(t, os.Rename(dir, moved))
	s = open(t, configFor(moved))
	s.wantDisks("disks/0.disk")
	s.wantPhoto()
	wantNoFile(t, dir)
}

func TestDisksAreRememberedAndCopiesRiseAsDisksAreAdded(t *testing.T) {
	t.Parallel()
	dir, outside := t.TempDir(), t.TempDir()
	a, b, c := filepath.Join(outside, "a"), filepath.Join(outside, "b"), filepath.Join(dir, "more", "c")
	s := open(t, configFor(dir, b, a))
	s.putPhoto()
	s.stop()

	s = open(t, configFor(dir, c))
	s.wantDisks(b, a, "more/c")
	eventually(t, "there are three copies", func() bool { return s.layout().Table(tlt.Hot).Width == 3 })
	s.wantPhoto()
	if known, err := standalone.KnownDisks(dir); err != nil || !slices.Equal(slices.Sorted(slices.Values(known)), []string{c, a, b}) {
		t.Errorf("the known disks are %q, %v", known, err)
	}
}

func TestADiskIsRecognisedUnderAnotherName(t *testing.T) {
	t.Parallel()
	dir, device, link := t.TempDir(), filepath.Join(t.TempDir(), "sdb"), filepath.Join(t.TempDir(), "by-id")
	s := open(t, configFor(dir, device))
	s.putPhoto()
	s.stop()

	must(t, os.Symlink(device, link))
	s = open(t, configFor(dir, link))
	s.wantPhoto()
	known, err := standalone.KnownDisks(dir)
	if !slices.Equal(known, []string{link}) || err != nil || len(s.Concerns()) > 0 {
		t.Errorf("the known disks are %q, %v, and the concerns %v", known, err, s.Concerns())
	}
}

func TestAMissingDiskIsNotCreatedAgainAndIsOpenedWhenItReturns(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	disk, away := standalone.DiskPath(dir, 0), filepath.Join(dir, "away")
	s := open(t, configFor(dir))
	s.putPhoto()
	s.stop()

	must(t, os.Rename(disk, away))
	s = open(t, configFor(dir))
	eventually(t, "a concern names the disk", func() bool {
		return slices.ContainsFunc(s.Concerns(), func(concern wire.Concern) bool { return strings.Contains(concern.Text, "cannot open disk "+disk) })
	})
	wantNoFile(t, disk)

	must(t, os.Rename(away, disk))
	eventually(t, "the concern is gone", func() bool { return len(s.Concerns()) == 0 })
	s.wantDisks("disks/0.disk")
	s.wantPhoto()
}

func TestANumberOfCopiesThatCannotBeKeptIsRefused(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "data")
	config := configFor(dir, standalone.DiskPath(dir, 0), standalone.DiskPath(dir, 1))
	config.Replicas = 3
	wantRefusal(t, config, "3 copies need 3 disks, and there are 2")
	wantNoFile(t, dir)

	config.Replicas = 2
	open(t, config).stop()
	config.Replicas = 1
	wantRefusal(t, config, "--replicas 1: refused: the cluster keeps 2 copies, and that can only be raised")
	// The start that failed has released the directory and the disks.
	config.Replicas = 0
	open(t, config).wantDisks("disks/0.disk", "disks/1.disk")
}

func TestAFileWithOtherDataIsNotFormatted(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "notes")
	must(t, os.WriteFile(path, []byte("someone's data"), 0o600))
	wantRefusal(t, configFor(t.TempDir(), path), path+": device is neither blank nor an intact Flatstore disk")
	if text, err := os.ReadFile(path); string(text) != "someone's data" || err != nil {
		t.Fatalf("the file has %q, %v", text, err)
	}
}

func TestAListOfDisksFromALaterReleaseIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "disks.json"), []byte(`{"version": 2, "disks": {}}`), 0o600))
	wantRefusal(t, configFor(dir), "disks.json: "+base.ErrNewerFormat.Error())
	wantNoFile(t, standalone.DiskPath(dir, 0))
}

func TestUsedDisksWithNoCatalogAreOrphaned(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	disk := standalone.DiskPath(dir, 0)
	must(t, standalone.CheckNotOrphaned(configFor(dir)))
	open(t, configFor(dir)).stop()
	must(t, standalone.CheckNotOrphaned(configFor(dir)))

	must(t, errors.Join(os.RemoveAll(standalone.MetaDir(dir)), os.Remove(filepath.Join(dir, "disks.json"))))
	for _, config := range []standalone.Config{configFor(dir), configFor(t.TempDir(), disk)} {
		err := standalone.CheckNotOrphaned(config)
		if orphaned, ok := errors.AsType[*standalone.OrphanedError](err); !ok || *orphaned != (standalone.OrphanedError{Dir: config.Dir, Disk: disk}) {
			t.Errorf("%s: %v", config.Dir, err)
		}
	}
}

func TestARestoredDirectoryLearnsTheDisksOfItsOwnServerOnly(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	member := func(id tlt.DiskID, address, path string, phase model.Phase) model.Member {
		return model.Member{Disk: tlt.Disk{ID: id}, Address: address, Path: path, Phase: phase}
	}
	layout := &model.Layout{Disks: []model.Member{
		member(1, "a:7000", "moved", model.Active), member(2, "a:7000", "missing", model.Active),
		member(3, "a:7000", "lost", model.Lost), member(4, "b:7000", "elsewhere", model.Active),
	}}
	found := filepath.Join(dir, "found")
	must(t, standalone.Enrol(dir, layout, []*wire.DiskInventory{{Disk: 1, Path: found}}))
	if known, err := standalone.KnownDisks(dir); err != nil || !slices.Equal(known, []string{found, filepath.Join(dir, "missing")}) {
		t.Errorf("the known disks are %q, %v", known, err)
	}
}
