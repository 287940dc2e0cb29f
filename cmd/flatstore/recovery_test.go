package main

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/admin"
)

func TestALostCatalogComesBackFromTheDisksOrFromAnExport(t *testing.T) {
	t.Chdir(t.TempDir())
	s := serve(t, "data", "--create-bucket photos")
	s.putPhoto(t)
	run(t, "catalog", "export", "catalog.bin")
	eventually(t, "status", "Backup the catalog's backup on the disks is up to date, …")
	for _, command := range []string{"restore", "catalog import catalog.bin"} {
		s.stop()
		must(t, os.RemoveAll("data/meta"))
		wantError(t, "serve --listen "+anyPort+" --admin "+anyPort,
			"data has no catalog, …. To bring that catalog back, run:\n\n flatstore restore --data …/data…")
		report := run(t, strings.Fields(command)...)
		wantLines(t, report, "Restored 1 objects, 4.0 KiB", "Disks 1 found, 0 missing", "4. Run `flatstore catalog confirm`, …")

		s = serve(t, "data", "")
		s.wantPhoto(t, s.rootKey(t))
		wantLines(t, run(t, "status"), " the catalog has been restored, …")
		wantOutput(t, "catalog confirm", "The catalog is confirmed. Data that it does not name will be swept.")
	}
}

func TestTheMasterKeyIsRotatedAsItsHelpSays(t *testing.T) {
	t.Chdir(t.TempDir())
	s := serve(t, "data", "--create-bucket photos")
	s.putPhoto(t)
	issued := runJSON[admin.NewKey](t, "key", "add", "--account", "root")
	old := runJSON[admin.MasterKey](t, "master-key", "status").Current
	next := runJSON[admin.Fingerprints](t, "master-key", "new").Current
	wantError(t, "master-key rotate", "the server at "+s.admin+" does not have the master keys that are in …/data: restart it first")

	s.stop()
	s = serve(t, "data", "")
	wantOutput(t, "master-key status", "State rotating: …", "Fingerprint "+next, "Previous "+old, "Generations 1")
	wantOutput(t, "master-key rotate", "Rotated to the master key "+next+". …", "It is deleted from …/data.")
	if _, err := os.Stat("data/previous-master-key"); !os.IsNotExist(err) {
		t.Errorf("the previous key's file: %v", err)
	}

	s.stop()
	s = serve(t, "data", "")
	s.wantPhoto(t, auth.Signer{AccessKey: issued.AccessKey, Secret: issued.SecretKey})
}

func TestCheckFailsOnACorruptCopyUntilItIsRepaired(t *testing.T) {
	t.Chdir(t.TempDir())
	s := serve(t, "data", "--disks 3 --create-bucket photos")
	s.putPhoto(t)
	corruptPhoto(t, "data/disks/2.disk")
	disk := runJSON[[]admin.Disk](t, "disk", "list")[2].ID

	output, err := try(t, "check", "--bucket", "photos")
	if err == nil || err.Error() != "objects at risk: 1; `flatstore check --repair` rewrites damaged copies" {
		t.Errorf("check: %v", err)
	}
	wantLines(t, output, "at risk s3://photos/cat", " …disk "+disk+"…", "Checked 1 objects, 4.0 KiB: 0 repaired, 1 at risk, 0 lost")
	wantOutput(t, "check --bucket photos --repair", "repaired s3://photos/cat", "Checked 1 objects, 4.0 KiB: 1 repaired, 0 at risk, 0 lost")
	report := runJSON[checkReport](t, "check")
	if report.CheckTotals != (admin.CheckTotals{Objects: 1, Bytes: 4096}) || len(report.Problems) > 0 {
		t.Errorf("after the repair: %+v", report)
	}
}

// corruptPhoto changes a byte of the photo in a disk's file.
func corruptPhoto(t *testing.T, path string) {
	contents, err := os.ReadFile(path)
	must(t, err)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_SYNC, 0)
	must(t, err)
	_, err = file.WriteAt([]byte("?"), int64(bytes.LastIndex(contents, []byte(photo()))))
	must(t, errors.Join(err, file.Close()))
}
