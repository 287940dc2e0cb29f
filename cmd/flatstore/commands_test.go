package main

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/admin"
)

// The subtests share one server, and each leaves it as the others expect it.
func TestAnOperatorsCommands(t *testing.T) {
	t.Chdir(t.TempDir())
	s := serve(t, "data", "--disks 3 --replicas 2 --host box --create-bucket photos --cluster-listen "+anyPort)
	s.putPhoto(t)
	for name, test := range map[string]func(*testing.T, store){
		"status": testStatus, "keys": testKeys, "buckets": testBuckets, "blobs": testBlobs, "refusals": testRefusals,
	} {
		t.Run(name, func(t *testing.T) { test(t, s) })
	}
}

func testStatus(t *testing.T, s store) {
	eventually(t, "status --exit-code", "Health ok")
	wantLines(t, run(t, "status"), "Meta 127.0.0.1:… (leader)", "Copies 2; all data survives the loss of any one disk", "Objects 1, 4.0 KiB (…×)")
	wantOutput(t, "disk list", "DISK STATE ROWS USED FREE PLACE PATH", "… up … box disks/0.disk", "… up … box disks/1.disk", "… up … box disks/2.disk")
	wantOutput(t, "site list", "SITE STATE DISKS UP USED CAPACITY", `"" up 3 of 3 …`)
	wantOutput(t, "meta list", "127.0.0.1:… (leader)")
	wantOutput(t, "check --bucket photos", "Checked 1 objects, 4.0 KiB: 0 repaired, 0 at risk, 0 lost")
	eventually(t, "upgrade finish", "The format is …, the newest.")
	run(t, "ping", s.admin)

	must(t, os.Rename("data/tmp", "tmp"))
	wantExitStatus(t, "status --exit-code", exitDegraded)
	wantLines(t, run(t, "status"), "Health degraded", " this gateway cannot use …/data/tmp, …")
	must(t, os.Rename("tmp", "data/tmp"))

	// This is what the shell runs for the tab key. The last line tells it to offer no file names.
	wantOutput(t, "__complete bucket quota p", "photos", ":4")
	wantOutput(t, "__complete disk drain 0", "…\tup, box:disks/0.disk", "…\tup, box:disks/1.disk", "…\tup, box:disks/2.disk", ":4")
}

func testKeys(t *testing.T, s store) {
	wantOutput(t, "account add ada --email ada@example.com", "Added the account ada. Give it a key with `flatstore key add --account ada`.")
	wantOutput(t, "account list", "ACCOUNT EMAIL CREATED", "root - -", "ada ada@example.com …Z")

	key := auth.Signer{AccessKey: "reader", Secret: "the-readers-secret"}
	writeFile(t, "reader.secret", key.Secret+"\n")
	t.Setenv("FLATSTORE_NEW_SECRET_KEY_FILE", "reader.secret")
	wantOutput(t, "key add --account root --access-key reader --bucket photos --read-only --expires 2200-01-31",
		"Access key reader", "Secret key the-readers-secret", "Account root", "Limits bucket photos, read-only", "Expires 2200-01-31T00:00:00Z",
		"", "The secret key cannot be shown again.")
	wantOutput(t, "key list", "ACCESS KEY ACCOUNT LIMITS CREATED EXPIRES", "reader root bucket photos, read-only …Z 2200-01-31T00:00:00Z")
	s.wantPhoto(t, key)
	s.wantS3(t, http.StatusForbidden, key, http.MethodDelete, "/photos/cat", "")
	wantOutput(t, "key revoke reader", "Revoked the key reader.")
	s.wantS3(t, http.StatusForbidden, key, http.MethodGet, "/photos/cat", "")
	wantOutput(t, "key list --json", "[]")
}

func testBuckets(t *testing.T, s store) {
	const heading = "BUCKET OWNER SIZE OBJECTS CREATED"
	wantOutput(t, "bucket quota photos --bytes 8KiB --objects 1", heading, "photos root 4.0 KiB of 8.0 KiB (50%) 1 of 1 (100%) …Z")
	if refusal := s.wantS3(t, http.StatusForbidden, s.rootKey(t), http.MethodPut, "/photos/dog", "woof"); !strings.Contains(refusal, "QuotaExceeded") {
		t.Error(refusal)
	}
	run(t, "bucket", "quota", "photos", "--objects", "0")
	wantOutput(t, "bucket list", heading, "photos root 4.0 KiB of 8.0 KiB (50%) 1 (no quota) …Z")
	wantOutput(t, "bucket resize photos --size 200x200 --size 1024x768", "BUCKET SIZES", "photos 200x200 1024x768")
	wantOutput(t, "bucket resize photos --off", "BUCKET SIZES", "photos none (resizing is off)")
}

func testBlobs(t *testing.T, _ store) {
	t.Setenv("FLATSTORE_META", runJSON[admin.Status](t, "status").Leader)
	writeFile(t, "line.txt", "a line\n")
	guid := strings.TrimSpace(run(t, "blob", "put", "line.txt"))
	run(t, "blob", "append", guid, "line.txt")
	wantOutput(t, "blob get "+guid, "a line", "a line")
	wantOutput(t, "blob stat "+guid, "GUID "+guid, "Size 14 B (14 bytes)", "Tracts 1", "Copies 2")
	wantError(t, "blob put line.txt --guid "+guid, "…the blob exists; choose another --guid, or delete that blob with `flatstore blob rm`")
	wantError(t, "blob put line.txt --replicas 4", "…; lower --replicas, or add disks")
	run(t, "blob", "rm", guid)
	wantError(t, "blob get "+guid, "blob "+guid+": no such blob")
	t.Setenv("FLATSTORE_CLUSTER_SECRET", "another-cluster-secret")
	wantError(t, "blob get "+guid, "…the cluster secret does not match: set FLATSTORE_CLUSTER_SECRET, or give the server's --data")
}

func testRefusals(t *testing.T, s store) {
	for command, want := range map[string]string{
		"bucket quota films":                `"films": no such bucket`,
		"disk lost xyzw":                    `"xyzw" names 0 disks; give an id from …`,
		"warm run":                          "no erasure code fits: the narrowest needs 4 disks, and there are 3",
		"replicas 1":                        "the cluster keeps 2 copies, and that can only be raised",
		"status --admin " + s.s3:            s.s3 + " answered …, and does not look like an admin port: …",
		"disk wipe data/disks/0.disk --yes": "…: stop the server that has it, or unmount it; …",
		"restore":                           "…data/meta has a catalog. To replace it, stop its server and move that directory away",
		"serve --log-level error --listen " + anyPort + " --admin " + anyPort: "…: stop that one, or give another --data",
	} {
		wantError(t, command, want)
	}
	t.Setenv("FLATSTORE_SECRET_KEY", "another-secret-key")
	wantError(t, "status", s.admin+" has another root key (SignatureDoesNotMatch): set FLATSTORE_ACCESS_KEY and FLATSTORE_SECRET_KEY, or give its --data")
}

func TestWarmRunPacksWhatIsOldEnough(t *testing.T) {
	t.Chdir(t.TempDir())
	s := serve(t, "data", "--disks 4 --create-bucket photos --cache 0")
	s.putPhoto(t)
	wantOutput(t, "warm run --older-than 7d", "Nothing to move: no hot data is old enough, and no volume is a quarter dead.")
	wantOutput(t, "warm run", "Moved 4.0 KiB. Blobs packed: 1. Volumes written: 1, compacted: 0.", "The old copies are freed after …")
	wantLines(t, run(t, "status"), "Warm 4.0 KiB stored, …", " the code is 2+2, made to survive the loss of any 2 disks")
	s.wantPhoto(t, s.rootKey(t))
}

func TestImportCopiesFromAnotherServerOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	source, destination := serve(t, "source", "--create-bucket photos"), serve(t, "destination", "")
	source.putPhoto(t)
	command := "import " + source.s3 + " --to " + destination.s3
	t.Setenv("SOURCE_ACCESS_KEY_ID", source.rootKey(t).AccessKey)
	t.Setenv("SOURCE_SECRET_ACCESS_KEY", "another-secret-key")
	wantError(t, command, "…SignatureDoesNotMatch…: check SOURCE_ACCESS_KEY_ID, SOURCE_SECRET_ACCESS_KEY and any SOURCE_SESSION_TOKEN")

	t.Setenv("SOURCE_SECRET_ACCESS_KEY", source.rootKey(t).Secret)
	const rest = "Updated: 0. Pruned: 0. Buckets: 1."
	wantOutput(t, command+" --dry-run", "Would copy: 1 objects, versions and markers, of 4.0 KiB. Already there: 0. "+rest, neverImportedNote)
	wantOutput(t, command, "Copied: 1 objects, versions and markers, of 4.0 KiB. Already there: 0. "+rest, neverImportedNote)
	destination.wantPhoto(t, destination.rootKey(t))
	again := runJSON[struct {
		Complete bool
		Totals   struct{ Copied, Present int }
	}](t, strings.Fields(command)...)
	if !again.Complete || again.Totals.Copied != 0 || again.Totals.Present != 1 {
		t.Errorf("the second import: %+v", again)
	}
}

func TestTheRolesFormAClusterAsSeparateServers(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"CLUSTER_SECRET", "ACCESS_KEY", "SECRET_KEY", "MASTER_KEY"} {
		t.Setenv("FLATSTORE_"+name, "a-value-for-the-"+name+"-of-this-test")
	}
	t.Setenv("FLATSTORE_DATA", "data")
	printed, stopMetaserver := startServer(t, 1, "metaserver --replicas 1 --listen "+anyPort)
	defer stopMetaserver()
	meta := lastWord(printed[0])
	t.Setenv("FLATSTORE_META", meta)
	_, stopDisks := startServer(t, 2, "tractserver --disk a.disk b.disk --disk-size 256MiB --site oslo --rack r1 --host box --listen "+anyPort)
	defer stopDisks()
	s := startFrontend(t, "", "gateway --tmp .")
	defer s.stop()

	run(t, "ping", meta)
	eventually(t, "disk list", "… up … oslo/r1/box …/b.disk")
	eventually(t, "status --exit-code", "Copies 1; the loss of a disk would lose data")
	s.wantS3(t, http.StatusOK, s.rootKey(t), http.MethodPut, "/photos", "")
	s.putPhoto(t)
	s.wantPhoto(t, s.rootKey(t))
}

func TestWipeAsksFirst(t *testing.T) {
	t.Chdir(t.TempDir())
	writeFile(t, "old.disk", "someone's data")
	wantError(t, "disk create old.disk", "disk …/old.disk: device is neither blank nor an intact Flatstore disk: …")
	wantError(t, "disk wipe old.disk", "disk …/old.disk: nothing was wiped; answer yes, or give --yes")
	if text, err := os.ReadFile("old.disk"); string(text) != "someone's data" || err != nil {
		t.Fatalf("the file has %q, %v", text, err)
	}
	wantOutput(t, "disk wipe old.disk --yes", "…/old.disk has 14 B, and holds data of a kind that Flatstore does not know.", "…/old.disk is blank.")
	if text, err := os.ReadFile("old.disk"); strings.Trim(string(text), "\x00") != "" || err != nil {
		t.Fatalf("the file has %q, %v", text, err)
	}
	wantOutput(t, "disk create new.disk", "…/new.disk is blank, and can become a new disk.")
}
