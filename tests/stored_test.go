package tests

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// Each archive in testdata is the data directory of a release, as kill -9 left it, with an export.
// They are never changed. A release with a new format adds its own, by FLATSTORE_TEST_STORE=testdata/NAME.zip.
func TestStoreAClusterForLaterReleases(t *testing.T) {
	path := os.Getenv("FLATSTORE_TEST_STORE")
	if path == "" {
		t.Skip("FLATSTORE_TEST_STORE names no archive to write")
	}
	dir, address := t.TempDir(), freeAddress(t)
	s := serve(t, dir, "--disks", "6", "--host", "host", "--cluster-listen", address)
	fillWithEveryKind(s)
	// So that part of the catalog is in the state's tables, and part only in the log.
	s.stop()
	s = serve(t, dir, "--host", "host", "--cluster-listen", address)
	blobs{t, []string{address}}.put(seeded.Bytes(4, 3000), "--guid", chosenGUID, "--replicas", "2")
	s.order("catalog", "export", filepath.Join(dir, "export"))
	s.awaitBackup()
	s.kill()

	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	must(t, err)
	archive := zip.NewWriter(file)
	must(t, errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close(), file.Close()))
}

func unpack(t *testing.T, path string) (dir string) {
	archive, err := zip.OpenReader(path)
	must(t, err)
	defer archive.Close()
	dir = t.TempDir()
	must(t, os.CopyFS(dir, archive))
	return dir
}

func TestTheClustersOfEarlierReleasesOpenWhole(t *testing.T) {
	archives, err := filepath.Glob("testdata/*.zip")
	must(t, err)
	if len(archives) == 0 {
		t.Fatal("there are none")
	}
	for _, path := range archives {
		for way, prepare := range map[string]func(t *testing.T, dir string){
			"as it is": func(*testing.T, string) {},
			"from its backup": func(t *testing.T, dir string) {
				loseCatalog(t, dir)
				restore(t, "restore", "--data", dir)
			},
			"from its export": func(t *testing.T, dir string) {
				loseCatalog(t, dir)
				restore(t, "catalog", "import", filepath.Join(dir, "export"), "--data", dir)
			},
		} {
			t.Run(filepath.Base(path)+" "+way, func(t *testing.T) {
				t.Parallel()
				dir, address := unpack(t, path), freeAddress(t)
				prepare(t, dir)
				expectEveryKind(serve(t, dir, "--host", "host", "--cluster-listen", address))
				guid, err := fds.ParseGUID(chosenGUID)
				must(t, err)
				blobs{t, []string{address}}.expect(guid, seeded.Bytes(4, 3000))
			})
		}
	}
}

func digestTree(t *testing.T, dir string) map[string][sha256.Size]byte {
	digests := map[string][sha256.Size]byte{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		digests[path] = sha256.Sum256(data)
		return err
	}))
	return digests
}

func TestAClusterOfANewerFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	dir := unpack(t, "testdata/format-1.zip")
	path := filepath.Join(dir, "meta", "FORMAT")
	text, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, bytes.Replace(text, []byte("flatstore-kv 1"), []byte("flatstore-kv 99"), 1), 0o600))
	before := digestTree(t, dir)
	expectFailure(t, "its format is 99", serveArgs(dir)...)
	if !maps.Equal(before, digestTree(t, dir)) {
		t.Error("the directory has changed")
	}
}
