package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// changeTables changes each of the files in which the catalog's records are.
func changeTables(t *testing.T, change func(path string) error) (err error) {
	tables, _ := filepath.Glob("data/meta/state/*.sst")
	if len(tables) == 0 {
		t.Fatal("the catalog has no tables")
	}
	for _, table := range tables {
		err = errors.Join(err, change(table))
	}
	return err
}

func flipBytes(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteAt([]byte("damaged!"), 20)
	return errors.Join(err, file.Close())
}

func TestAServerWithADamagedCatalogNamesTheWayOut(t *testing.T) {
	t.Chdir(t.TempDir())
	s := serve(t, "data", "--create-bucket photos")
	s.putPhoto(t)
	s.stop()
	must(t, os.CopyFS("intact", os.DirFS("data/meta")))
	for name, damage := range map[string]func() error{
		"an empty tail":  func() error { return os.Truncate("data/meta/raft.tail", 0) },
		"no log":         func() error { return os.Remove("data/meta/raft.db") },
		"damaged tables": func() error { return changeTables(t, flipBytes) },
		"no tables":      func() error { return changeTables(t, os.Remove) },
	} {
		must(t, errors.Join(os.RemoveAll("data/meta"), os.CopyFS("data/meta", os.DirFS("intact")), damage()))
		_, err := try(t, "serve", "--listen", anyPort, "--admin", anyPort, "--log-level", "error")
		if err == nil || strings.Count(err.Error(), "run `flatstore restore`") != 1 ||
			!strings.Contains(err.Error(), "copies the catalog from the leader") || strings.Contains(err.Error(), "carrier") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestACatalogThatIsDeletedUnderItsServerIsSavedAsTheNoteSays(t *testing.T) {
	t.Chdir(t.TempDir())
	s := serve(t, "data", "--create-bucket photos")
	eventually(t, "status", "Backup the catalog's backup on the disks is up to date, …")
	const note = " the metaserver in … has been deleted, moved or replaced, …`flatstore catalog export FILE`…`flatstore restore`…"
	must(t, os.Rename("data/meta/raft.db", "raft.db"))
	eventually(t, "status", note)
	must(t, os.Rename("raft.db", "data/meta/raft.db"))
	eventually(t, "status", "Health ok")

	must(t, os.RemoveAll("data/meta"))
	eventually(t, "status", "Health degraded")
	wantLines(t, run(t, "status"), note)
	s.putPhoto(t)
	run(t, "catalog", "export", "catalog.bin")
	// With its directory back, though empty, the server can stop without an error.
	must(t, os.MkdirAll("data/meta/state", 0o700))
	s.stop()
	must(t, os.RemoveAll("data/meta"))
	run(t, "restore")
	s = serve(t, "data", "")
	s.wantPhoto(t, s.rootKey(t))
}
