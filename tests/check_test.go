package tests

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func TestAnInterruptedCheckGoesOnAndStillNamesWhatItHadFound(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir)
	const count = 40
	c, first := s.withBucket(), seeded.Bytes(2, 8192)
	must(t, c.put(t.Context(), "first", first))
	putMany(c, count, 256<<10)
	s.stop()
	scribble(t, diskFile(dir, 0), map[string][]byte{"first": first}, 0)

	// The check would take 20 s. First its server is stopped, and then the command.
	s = serve(t, dir, "--disk-bandwidth", "512KiB")
	stop := sync.OnceFunc(s.stop)
	_, err := s.adminClient().Check(t.Context(), admin.CheckOptions{}, func(event admin.CheckEvent) {
		if event.Totals.Objects > 1 {
			stop()
		}
	})
	if err == nil {
		t.Fatal("the check outlived its server")
	}
	s = serve(t, dir, "--disk-bandwidth", "512KiB")
	check := start(t, flatstore("check", "--admin", s.admin))
	eventually(t, "the check has named an object", func() bool { return strings.Contains(check.stdout.String(), "s3://test/first") })
	check.signal(syscall.SIGINT)
	exit := check.wait()
	if said := check.stderr.String(); exit != 1 || !strings.Contains(said, "Going on with the check") || !strings.Contains(said, "Run the same command") {
		t.Fatalf("exit %d: %s", exit, said)
	}
	s.stop()

	s = serve(t, dir)
	if report := s.check("--quick"); report.Resumed != nil {
		t.Fatal("a quick check went on from a full one")
	}
	report := s.check()
	if report.Resumed == nil || report.Objects != count+1 || report.Lost != 1 || len(report.Problems) != 1 || report.Problems[0].Key != "first" {
		t.Fatalf("%+v", report)
	}
	if again := s.check(); again.Resumed != nil || again.CheckTotals != report.CheckTotals {
		t.Fatalf("the next check: %+v", again)
	}
}

func TestACheckTakesABucketOrADiskOrIsQuick(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	objects := putCollection(s.withBucket(), "object", 3, 8192)
	_, err := s.client().CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: new("other")})
	must(t, err)
	_, err = s.client().PutObject(t.Context(), &s3.PutObjectInput{Bucket: new("other"), Key: new("key"), Body: bytes.NewReader(seeded.Bytes(7, 8192))})
	must(t, err)
	scribble(t, diskFile(dir, 1), objects, 0)

	if report := s.check("--bucket", "other"); report.Objects != 1 || report.ReadBytes != 3*8192 || report.AtRisk != 0 || report.Backup.Tracts != 0 {
		t.Errorf("the other bucket: %+v", report)
	}
	if report := s.check("--quick"); report.Objects != 4 || report.ReadBytes != 0 || report.AtRisk != 0 {
		t.Errorf("quick: %+v", report)
	}
	for _, disk := range s.status().Disks {
		if report := s.check("--disk", disk.ID[:8]); (report.AtRisk == 3) != strings.HasSuffix(diskFile(dir, 1), disk.Path) || report.Scope.Disk != disk.ID {
			t.Errorf("disk %s: %+v", disk.Path, report)
		}
	}
	s.says(1, `there is no bucket "absent"`, "check", "--bucket", "absent")
	s.says(1, "names 0 disks", "check", "--disk", "nonsense")

	// A tractserver's environment names its own disk so.
	cmd := flatstore("check", "--quick", "--admin", s.admin)
	cmd.Env = append(cmd.Env, "FLATSTORE_DISK=/dev/sdb")
	if _, stderr, exit := run(t, cmd); exit != 0 {
		t.Errorf("exit %d: %s", exit, stderr)
	}
}

func TestACheckCoversMutableBlobsAndTheBackup(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	b, data, only := c.blobs(), seeded.Bytes(1, 70_000), seeded.Bytes(2, 8192)
	guid := b.put(data)
	eventually(t, "there is a backup", func() bool { return c.check().Backup.Tracts > 0 })
	if report := c.check(); report.Mutable != (admin.TractTotals{Tracts: 2}) {
		t.Fatalf("%+v", report)
	}

	scribble(t, c.tractservers[1].path, map[string][]byte{"blob": data}, 0)
	disk := c.inspector().disk(c.tractservers[2])
	page, err := disk.ListTracts(t.Context(), 0)
	must(t, err)
	for _, tract := range page.Tracts {
		if tract.Kind == model.Backup {
			must(t, disk.DeleteTracts(t.Context(), []model.TractID{tract.ID}))
		}
	}
	if report := c.check("--quick"); report.Backup.AtRisk == 0 || report.Mutable.AtRisk != 0 {
		t.Fatalf("quick: %+v", report)
	}
	if report := c.check("--disk", c.tractservers[0].diskID()); len(report.TractProblems) != 0 || report.Mutable.Tracts != 2 {
		t.Fatalf("the intact disk: %+v", report)
	}
	c.says(1, fmt.Sprintf("at risk   mutable blob %s (tract 0)", guid), "check")
	if report := c.check("--repair"); report.Backup.Repaired == 0 || report.Mutable.Repaired != 1 || report.Objects+report.Repaired != 0 {
		t.Fatalf("the repair: %+v", report)
	}
	c.expectClean()

	lost := b.put(only)
	for _, m := range c.tractservers {
		scribble(t, m.path, map[string][]byte{"blob": only}, 0)
	}
	c.says(1, fmt.Sprintf("lost      mutable blob %s (tract 0)", lost), "check", "--repair")
	must(t, b.dial().Delete(t.Context(), lost))
	c.expectClean()
}

func TestAQuickCheckDoesNotTakeTheMarkerOfALostTractForIt(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	putMany(c.withBucket(), 1, 4096)
	inspector := c.inspector()
	page, err := inspector.disk(c.tractservers[0]).ListTracts(t.Context(), 0)
	must(t, err)
	id := page.Tracts[slices.IndexFunc(page.Tracts, func(tract model.TractInfo) bool { return tract.Kind == model.WriteOnce })].ID
	for _, m := range c.tractservers {
		must(t, inspector.disk(m).DeleteTracts(t.Context(), []model.TractID{id}))
	}
	for _, m := range c.tractservers {
		marker := &model.Tract{TractInfo: model.TractInfo{ID: id, Kind: model.Ruined}}
		must(t, inspector.disk(m).WriteTract(t.Context(), marker, wire.WriteOptions{Version: inspector.row(id).Version}))
	}
	if report := c.check("--quick"); report.Lost != 1 {
		t.Fatalf("%+v", report)
	}
}

func TestWhatIsOnADiskThatIsAwayIsOfflineAndNotLost(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "2", "--replicas", "1")
	putMany(s.withBucket(), 40, 4096)
	s.stop()
	must(t, os.Rename(diskFile(dir, 1), diskFile(dir, 1)+".aside"))
	s = serve(t, dir, "--disks", "2", "--replicas", "1")
	report := s.check()
	if report.Lost == 0 || report.MayReturn != report.Lost || !report.Problems[0].MayReturn {
		t.Fatalf("%+v", report)
	}
	s.says(1, fmt.Sprintf("0 lost, %d offline", report.Lost), "check")
}

func TestACheckRaisesNoAlarmBesideWritesAndDeletes(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 2, gatewayFlags: []string{"--grace", "1s"}})
	c.withBucket()
	load := newLoad(t, 2)
	finish := load.start(c.gateways[1].client())
	library := c.blobs().dial()
	ctx, stop := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop()
	for range 2 {
		writers.Go(func() {
			for ctx.Err() == nil {
				if err := churnMutableBlob(t.Context(), library); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	for _, flags := range slices.Repeat([][]string{nil, {"--quick"}, {"--repair"}}, 3) {
		load.advance(5)
		if report := c.check(flags...); len(report.Problems)+len(report.TractProblems) > 0 {
			t.Fatalf("check %v: %+v", flags, report)
		}
	}
	must(t, errors.Join(finish()...))
}

// churnMutableBlob makes a blob, writes over its tract a few times, and deletes it.
func churnMutableBlob(ctx context.Context, library *fds.Client) error {
	blob, err := library.Create(ctx, fds.CreateOptions{})
	if err != nil {
		return err
	}
	_, err = blob.Extend(ctx, fds.TractBytes)
	for size := 1000; size < 300_000 && err == nil; size *= 3 {
		err = blob.WriteTract(ctx, 0, make([]byte, size))
	}
	return errors.Join(err, blob.Close(), library.Delete(ctx, blob.GUID()))
}
