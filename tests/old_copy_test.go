package tests

import (
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
)

// keepCopy copies a file or a directory, and returns what puts that copy in its place.
func keepCopy(t *testing.T, path string) (putBack func()) {
	t.Helper()
	saved := filepath.Join(t.TempDir(), "copy")
	copyTo := func(from, to string) {
		t.Helper()
		if out, err := exec.Command("cp", "-Rp", from, to).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	copyTo(path, saved)
	return func() {
		t.Helper()
		must(t, os.RemoveAll(path))
		copyTo(saved, path)
	}
}

// freeze stops a process, as a snapshot of its machine would, until thaw.
func (p *process) freeze() (thaw func()) {
	p.signal(syscall.SIGSTOP)
	return func() { p.signal(syscall.SIGCONT) }
}

func (s *server) expectOldCatalog() {
	s.t.Helper()
	s.await("it says that the catalog is old", func(status admin.Status) bool {
		return status.Health == admin.HealthUnavailable && mentions(status.Notes, "old copy") && mentions(status.Notes, "`flatstore restore`")
	})
	_, readErr := s.client().get(s.t.Context(), "earlier0")
	for _, err := range []error{readErr, s.client().put(s.t.Context(), "new", nil)} {
		if httpStatus(err) != http.StatusServiceUnavailable {
			s.t.Errorf("an old catalog answered %v", err)
		}
	}
}

func TestAnOldCopyOfTheCatalogIsRefusedAndDeletesNothing(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	objects := putCollection(s.withBucket(), "earlier", 5, 5000)
	s.stop()
	putBackOld := keepCopy(t, filepath.Join(dir, "meta"))
	s = serve(t, dir)
	maps.Copy(objects, putCollection(s.client(), "later", 20, 5000))
	s.awaitBackup()
	s.stop()
	putBackNewest := keepCopy(t, filepath.Join(dir, "meta"))

	putBackOld()
	s = serve(t, dir, "--orphan-age", "1s", "--grace", "1s")
	s.expectOldCatalog()
	s.order("catalog", "export", filepath.Join(t.TempDir(), "export"))
	s.stop()

	// Having been tried does not spoil either way out.
	putBackNewest()
	s = serve(t, dir)
	objects.expect(s.client())
	s.stop()
	loseCatalog(t, dir)
	restore(t, "restore", "--data", dir)
	s = serve(t, dir)
	objects.expect(s.client())
	s.expectClean()
}

func TestACopyOfARunningMetaserverIsNoticedAndTheClusterRestored(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	objects, meta := putCollection(c.withBucket(), "earlier", 5, 5000), c.metaservers[0]
	thaw := meta.freeze()
	putBack := keepCopy(t, meta.path)
	thaw()
	maps.Copy(objects, putCollection(c.client(), "later", 20, 5000))
	c.awaitBackup()
	// A clean stop records the disk's mark at once. It then starts under the old catalog, and the others meet that as they run.
	c.tractservers[0].stop()
	c.awaitBackup()
	meta.kill()
	putBack()
	meta.restart()
	c.tractservers[0].restart()
	c.expectOldCatalog()
	c.order("catalog", "export", filepath.Join(t.TempDir(), "export"))
	eventually(t, "the tractserver waits", func() bool { return strings.Contains(c.tractservers[0].stderr.String(), "old copy") })

	meta.stop()
	must(t, os.RemoveAll(meta.path))
	var addresses []string
	for _, m := range c.tractservers {
		addresses = append(addresses, m.address)
	}
	if report := restore(t, "restore", "--data", meta.path, "--tractservers", strings.Join(addresses, ",")); len(report.MissingDisks) > 0 {
		t.Fatalf("%+v", report)
	}
	meta.restart()
	c.settle(3)
	objects.expect(c.client())
}

func TestAnOlderCopyOfADiskIsRefilled(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	putCollection(s.withBucket(), "earlier", 5, 5000)
	s.stop()
	putBack := keepCopy(t, diskFile(dir, 1))
	s = serve(t, dir)
	putCollection(s.client(), "later", 20, 5000)
	s.stop()

	putBack()
	s = serve(t, dir)
	s.await("it has copied what it lacked", func(status admin.Status) bool {
		return status.Health == admin.HealthOK && status.Disks[1].CopiedBytes >= 20*5000
	})
	s.expectClean()
}

func TestAnOlderCopyOfTheOnlyDiskLowersHealth(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir)
	s.withBucket()
	s.stop()
	putBack := keepCopy(t, diskFile(dir, 0))
	s = serve(t, dir)
	later := putCollection(s.client(), "later", 3, 5000)
	s.stop()

	putBack()
	s = serve(t, dir)
	s.await("it tells of the loss", func(status admin.Status) bool {
		return status.Health == admin.HealthDegraded && mentions(status.Notes, "older copy of itself")
	})
	if lost := s.check().Lost; lost != 3 {
		t.Errorf("check names %d objects", lost)
	}
	s.stop()
	s = serve(t, dir)
	if status := s.status(); status.Health != admin.HealthDegraded {
		t.Errorf("after a restart, health is %s", status.Health)
	}
	later.delete(s.client(), slices.Collect(maps.Keys(later))...)
	s.check("--quick")
	s.settle(1)
}

func TestAnOldCatalogThatStartsWithoutMostDisksLeavesNoTraceOnTheRest(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	dir, meta := t.TempDir(), "meta"
	s := serve(t, dir, "--disks", "3")
	objects := putCollection(s.withBucket(), "earlier", 5, 5000)
	s.stop()
	// Both are on the system's drive, which has a snapshot.
	putBackMeta, putBackDisk := keepCopy(t, filepath.Join(dir, meta)), keepCopy(t, diskFile(dir, 0))
	s = serve(t, dir)
	maps.Copy(objects, putCollection(s.client(), "later", 10, 5000))
	s.stop()
	putBackNewest := keepCopy(t, filepath.Join(dir, meta))

	putBackMeta()
	putBackDisk()
	for _, n := range []int{1, 2} {
		must(t, os.Rename(diskFile(dir, n), diskFile(dir, n)+".unmounted"))
	}
	s = serve(t, dir)
	putCollection(s.client(), "astray", 40, 100)
	s.await("the backup has been held back", func(status admin.Status) bool { return status.Backup.LagSeconds > 8 })
	s.stop()
	for _, n := range []int{1, 2} {
		must(t, os.Rename(diskFile(dir, n)+".unmounted", diskFile(dir, n)))
	}

	putBackNewest()
	s = serve(t, dir)
	objects.expect(s.client())
	s.settle(3)
	s.stop()
	loseCatalog(t, dir)
	restore(t, "restore", "--data", dir)
	objects.expect(serve(t, dir).client())
}

func TestARestoreThatWasOnlyARehearsalIsOldOnceTheStoreHasGoneOn(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	dir, spare := t.TempDir(), t.TempDir()
	s := serve(t, dir)
	objects := putCollection(s.withBucket(), "earlier", 3, 5000)
	s.awaitBackup()
	s.stop()
	restore(t, "restore", "--data", spare, "--disk", diskFile(dir, 0))
	s = serve(t, dir)
	maps.Copy(objects, putCollection(s.client(), "later", 3, 5000))
	s.stop()

	s = serve(t, spare)
	s.expectOldCatalog()
	s.stop()
	objects.expect(serve(t, dir).client())
}

func TestAKeyThatWasRevokedStaysSoAfterAnImport(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	dir, file := t.TempDir(), filepath.Join(t.TempDir(), "export")
	s := serve(t, dir)
	s.withBucket()
	leaked, kept := s.issue("root"), s.issue("root")
	s.order("catalog", "export", file)
	s.order("key", "revoke", leaked.AccessKey)
	s.awaitBackup()
	s.stop()

	loseCatalog(t, dir)
	stdout, stderr, exit := run(t, flatstore("catalog", "import", file, "--data", dir, "--accept-loss"))
	if exit != 0 || !strings.Contains(stdout, leaked.AccessKey+" was revoked after the export") || strings.Contains(stdout, kept.AccessKey) {
		t.Fatalf("exit %d: %s%s", exit, stdout, stderr)
	}
	s = serve(t, dir)
	expectCode(t, "InvalidAccessKeyId", "the revoked key", s.clientWith(leaked).put(t.Context(), "key", nil))
	must(t, s.clientWith(kept).put(t.Context(), "key", nil))
}

// restoreFromOlderDisks restores from older copies of two disks, while the third is unplugged.
func restoreFromOlderDisks(t *testing.T) (dir string, plugIn func(), all collection) {
	t.Helper()
	skipIfShort(t)
	t.Parallel()
	dir = t.TempDir()
	s := serve(t, dir, "--disks", "3")
	all = putCollection(s.withBucket(), "earlier", 5, 5000)
	s.awaitBackup()
	s.stop()
	putBack := []func(){keepCopy(t, diskFile(dir, 0)), keepCopy(t, diskFile(dir, 1))}
	s = serve(t, dir)
	maps.Copy(all, putCollection(s.client(), "later", 10, 5000))
	s.awaitBackup()
	s.stop()

	for _, older := range putBack {
		older()
	}
	plugIn = keepCopy(t, diskFile(dir, 2))
	must(t, os.Remove(diskFile(dir, 2)))
	loseCatalog(t, dir)
	restore(t, "restore", "--data", dir)
	return dir, plugIn, all
}

func TestADiskWithMoreBackupThanTheRestoreFoundCallsForAnother(t *testing.T) {
	dir, plugIn, objects := restoreFromOlderDisks(t)
	plugIn()
	s := serve(t, dir)
	s.expectOldCatalog()
	s.stop()

	loseCatalog(t, dir)
	restore(t, "restore", "--data", dir)
	s = serve(t, dir)
	s.settle(3)
	objects.expect(s.client())
}

func TestADiskThatReturnsAfterTheRestoredStoreHasGoneOnIsLeftOut(t *testing.T) {
	dir, plugIn, all := restoreFromOlderDisks(t)
	s := serve(t, dir)
	since := putCollection(s.client(), "since", 3, 5000)
	s.awaitBackup()
	s.stop()

	plugIn()
	s = serve(t, dir)
	s.await("it names the way on", func(status admin.Status) bool {
		return status.Health == admin.HealthDegraded && mentions(status.Notes, "later changes than the last restore found")
	})
	since.expect(s.client())
	s.stop()

	apart := t.TempDir()
	restore(t, "restore", "--data", apart, "--disk", diskFile(dir, 2), "--accept-loss")
	all.expect(serve(t, apart).client())
}

func TestACopyOfARunningDiskIsRefusedButTheDiskCanMove(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	original := c.tractservers[0]
	original.stop()
	clone := filepath.Join(t.TempDir(), "clone")
	must(t, exec.Command("cp", original.path, clone).Run())
	original.restart()
	c.settle(3)
	objects := putCollection(c.withBucket(), "later", 5, 5000)

	elsewhere := func(path string) []string {
		return []string{"tractserver", "--disk", path, "--listen", freeAddress(t), "--meta", c.meta[0]}
	}
	expectFailure(t, "which is running at "+original.address, elsewhere(clone)...)
	c.settle(3)

	original.kill()
	moved := &member{process: start(t, flatstore(elsewhere(original.path)...))}
	moved.diskID()
	c.settle(3)
	objects.expect(c.client())
	if log := original.stderr.String() + moved.stderr.String(); strings.Contains(log, "older copy") {
		t.Errorf("the true disk was taken for a copy: %s", log)
	}
}
