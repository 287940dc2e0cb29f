package tests

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
)

type restoreReport struct {
	CutOff       time.Time `json:"cut_off"`
	Incarnation  int
	MissingDisks []string `json:"missing_disks"`
	Losses       []string
}

// restore runs `restore` or `catalog import`, which must succeed.
func restore(t testing.TB, args ...string) (report restoreReport) {
	t.Helper()
	stdout, stderr, exit := run(t, flatstore(append(args, "--json")...))
	if err := json.Unmarshal([]byte(stdout), &report); err != nil || exit != 0 {
		t.Fatalf("%v: exit %d, %v: %s", args, exit, err, stderr)
	}
	return report
}

// expectFailure runs a command that must exit with 1, and give this reason.
func expectFailure(t testing.TB, want string, args ...string) {
	t.Helper()
	if stdout, stderr, exit := run(t, flatstore(args...)); exit != 1 || !strings.Contains(stderr, want) {
		t.Fatalf("%v: exit %d, want %q: %s%s", args, exit, want, stdout, stderr)
	}
}

func loseCatalog(t testing.TB, dir string) { must(t, os.RemoveAll(filepath.Join(dir, "meta"))) }

// awaitBackup waits until the backup has every commit that has returned.
func (s *server) awaitBackup() {
	s.t.Helper()
	began := time.Now()
	s.await("the backup has caught up", func(status admin.Status) bool {
		return status.Backup.Complete && status.Backup.LagSeconds < time.Since(began).Seconds()-0.5
	})
}

// churn goes on with a load until the collector has had time to free what it deleted first.
func (l *load) churn(s *server) {
	for range 3 {
		l.advance(100)
		s.awaitBackup()
	}
	l.advance(20)
}

func TestRestoreBringsBackAllBeforeItsCutOffWithADiskMissing(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	dir, load := t.TempDir(), newLoad(t, 4)
	s := serve(t, dir, "--disks", "6", "--grace", "1s")
	warm := putCollection(s.withBucket(), "warm", 12, 100, 5000, 300_000)
	s.warmRun("--older-than", "0s")
	finish := load.start(s.client())
	load.churn(s)
	s.kill()
	finish()

	// Only the disks are left, and not all.
	var disks []string
	for n := range 6 {
		disks = append(disks, "--disk", diskFile(dir, n))
	}
	must(t, os.Remove(diskFile(dir, 2)))
	loseCatalog(t, dir)
	expectFailure(t, "flatstore restore --data", serveArgs(dir)...)
	dir = filepath.Join(t.TempDir(), "new")
	report := restore(t, append([]string{"restore", "--data", dir}, disks...)...)
	if kept := load.rewind(report.CutOff); kept < 300 || len(report.MissingDisks) != 1 || report.Incarnation != 1 {
		t.Fatalf("%d writes are before the cut-off: %+v", kept, report)
	}
	expectFailure(t, "has a catalog", append([]string{"restore", "--data", dir}, disks...)...)

	s = serve(t, dir, "--grace", "1s", "--orphan-age", "5s", "--disk", filepath.Join(dir, "spare"))
	load.verifyAll(s.client())
	warm.expect(s.client())
	if report := s.check(); report.Lost > 0 || !s.status().Unconfirmed {
		t.Fatalf("check: %+v", report)
	}
	s.order("disk", "lost", report.MissingDisks[0])
	s.settle(6)
	s.expectClean()

	s.order("catalog", "confirm")
	load.deleteAll(s.client())
	s.await("what has no name is gone", func(status admin.Status) bool { return status.Hot.PhysicalBytes == 0 })

	// A clean stop leaves nothing out, and a restored cluster can be restored.
	last := putCollection(s.client(), "last", 1, 100)
	s.stop()
	loseCatalog(t, dir)
	if report := restore(t, "restore", "--data", dir); report.Incarnation != 2 {
		t.Fatalf("%+v", report)
	}
	s = serve(t, dir)
	warm.expect(s.client())
	last.expect(s.client())
}

func TestAClusterIsRestoredFromItsTractservers(t *testing.T) {
	t.Parallel()
	c, load := startCluster(t, plan{metaservers: 3, tractservers: 4, gateways: 1, gatewayFlags: []string{"--grace", "1s"}}), newLoad(t, 4)
	finish := load.start(c.withBucket())
	load.advance(50)
	leader, _ := c.leader()
	leader.kill()
	load.churn(c.server)
	for _, m := range c.metaservers {
		m.kill()
		must(t, os.RemoveAll(m.path))
	}
	c.kill()
	finish()

	// One is gone, one has restarted and waits for a metaserver, and the others have run all along.
	gone := c.tractservers[0]
	gone.kill()
	c.tractservers[1].kill()
	c.tractservers[1].restart()
	eventually(t, "it waits", func() bool { return strings.Contains(c.tractservers[1].stderr.String(), "waiting for the metaservers") })
	var addresses []string
	for _, m := range c.tractservers {
		addresses = append(addresses, m.address)
	}
	report := restore(t, "restore", "--data", c.metaservers[0].path, "--tractservers", strings.Join(addresses, ","))
	if kept := load.rewind(report.CutOff); kept < 350 || !slices.Equal(report.MissingDisks, []string{gone.diskID()}) {
		t.Fatalf("%d writes are before the cut-off: %+v", kept, report)
	}
	c.metaservers[0].restart()
	c.server = c.startGateway()
	c.leader()
	c.metaservers[1].restart()
	c.metaservers[2].restart()
	gone.restart()
	c.await("the others have joined", func(status admin.Status) bool { return len(status.Metaservers) == 3 })
	c.settle(4)
	c.metaservers[0].kill()
	load.verifyAll(c.client())
	c.expectClean()
}

func TestAUsedDiskNamesRestoreToMetaserversThatBeganAgain(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	c.metaservers[0].kill()
	c.tractservers[0].kill()
	must(t, os.RemoveAll(c.metaservers[0].path))
	c.metaservers[0].restart()
	c.tractservers[0].restart()
	for _, m := range c.tractservers {
		if m.wait() != 1 || !strings.Contains(m.stderr.String(), "flatstore restore") {
			t.Fatal("a tractserver did not name the command")
		}
	}
}

func TestRestoreRefusesWhileMissingDisksCouldHideWrites(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	objects := putCollection(s.withBucket(), "object", 3, 5000)
	s.awaitBackup()
	expectFailure(t, "stop its server", "restore", "--data", t.TempDir(), "--disk", diskFile(dir, 0))
	s.stop()
	loseCatalog(t, dir)
	must(t, os.Remove(diskFile(dir, 0)))
	must(t, os.Remove(diskFile(dir, 1)))

	expectFailure(t, "--accept-loss", "restore", "--data", dir)
	if report := restore(t, "restore", "--data", dir, "--accept-loss"); len(report.MissingDisks) != 2 || len(report.Losses) != 1 {
		t.Fatalf("%+v", report)
	}
	objects.expect(serve(t, dir).client())
}

func TestWithoutTheMasterKeyAllElseComesBack(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir)
	plain := putCollection(s.withBucket(), "plain", 2, 100, 5000)
	must(t, s.client().putEncrypted("encrypted"))
	key := s.issue("root", "--read-only")
	s.awaitBackup()
	s.stop()
	loseCatalog(t, dir)

	stdout, stderr, exit := run(t, withMasterKeys(flatstore("restore", "--data", dir)))
	if exit != 0 || !strings.Contains(stdout, "All is back but the encrypted objects and the issued keys") {
		t.Fatal(stdout, stderr)
	}
	expectLocked := func(s *server) {
		t.Helper()
		plain.expect(s.client())
		if errorOf(s.client().get(t.Context(), "encrypted")) == nil || errorOf(s.clientWith(key).get(t.Context(), "plain0")) == nil {
			t.Fatal("what the master key protects was served without it")
		}
	}
	s = startServer(t, withMasterKeys(flatstore(serveArgs(dir)...)))
	expectLocked(s)
	s.stop()

	// The key turns up, and is then lost for good.
	s = serve(t, dir)
	must(t, errorOf(s.clientWith(key).get(t.Context(), "encrypted")))
	s.expectRefusal("not wrong", "master-key", "reset", "--accept-loss")
	s.stop()
	s = startServer(t, withMasterKeys(flatstore(serveArgs(dir)...)))
	s.expectRefusal("--accept-loss", "master-key", "reset")
	s.order("master-key", "reset", "--accept-loss")
	must(t, s.client().putEncrypted("later"))
	must(t, errorOf(s.clientWith(s.issue("root", "--read-only")).get(t.Context(), "later")))
	expectLocked(s)
	s.settle(1)
}

func TestAnImportTakesTheCatalogBackToItsExport(t *testing.T) {
	t.Parallel()
	dir, file := t.TempDir(), filepath.Join(t.TempDir(), "export")
	s := serve(t, dir)
	objects := putCollection(s.withBucket(), "object", 4, 100, 5000)
	s.order("catalog", "export", file)
	putCollection(s.client(), "later", 1, 5000)
	s.stop()
	loseCatalog(t, dir)

	whole, err := os.ReadFile(file)
	must(t, err)
	must(t, os.WriteFile(file+".short", whole[:len(whole)-1], 0o600))
	expectFailure(t, "cut short", "catalog", "import", file+".short", "--data", dir)
	other := t.TempDir()
	serve(t, other).stop()
	expectFailure(t, "the export is of cluster", "catalog", "import", file, "--data", t.TempDir(), "--disk", diskFile(other, 0))

	restore(t, "catalog", "import", file, "--data", dir)
	s = serve(t, dir)
	objects.expect(s.client())
	expectCode(t, "NoSuchKey", "an object that is newer than the export", errorOf(s.client().get(t.Context(), "later0")))
	if status := s.status(); status.Objects != 4 || status.ObjectBytes != objects.bytes() || !status.Unconfirmed {
		t.Fatalf("%+v", status)
	}
	s.expectClean()
}
