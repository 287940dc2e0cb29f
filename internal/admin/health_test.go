package admin

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/object/warm"
	"github.com/flatstore/flatstore/tlt"
)

// Notes that several causes share.
const (
	waitingForDisks = "1 row lacks a copy, until its disks are back or the others have taken their place: take no other disk out until health is ok"
	unwritableRow   = "1 row takes no writes until a disk is back or replaced"
	unreadableRow   = "1 hot row cannot be read in full: bring a disk back, or give it up with `flatstore disk lost`"
	makeRoom        = "add a disk, delete objects and their old versions, or free space on the file system of a disk that is a file"
	dataMissing     = "some data has no good copy on any disk that answers. " +
		"First check the cables and the kernel's log for disks that fail reads, and bring back any disk that is away: the data may be intact there. " +
		"Then run `flatstore check`, and upload again or delete only what it names as lost"
)

type healthCase struct {
	name   string
	cause  func(*fixture)
	health Health
	notes  []string
}

func testHealth(t *testing.T, cases []healthCase) {
	for _, test := range cases {
		t.Run(test.name, func(t *testing.T) {
			f := newFixture(t)
			test.cause(f)
			status := f.status()
			for i, note := range status.Notes {
				status.Notes[i] = strings.ReplaceAll(note, f.config.SpillDir, "TMP")
			}
			if status.Health != test.health || !slices.Equal(status.Notes, test.notes) {
				t.Errorf("\n got %s %q\nwant %s %q", status.Health, status.Notes, test.health, test.notes)
			}
		})
	}
}

func TestHealthOfMetaserversAndTheCatalog(t *testing.T) {
	testHealth(t, []healthCase{
		{"nothing is wrong", func(*fixture) {}, HealthOK, nil},
		{"no leader", func(f *fixture) { f.meta.err = base.ErrUnavailable }, HealthUnavailable, []string{
			"unavailable. More than half of the metaservers must run, reach each other and this gateway, and have disks that answer: see their logs",
		}},
		{"a silent metaserver", func(f *fixture) { f.meta.overview.Silent = []string{"c:7000"} }, HealthDegraded, []string{
			"the metaserver at c:7000 does not answer: start it, replace it with an empty one at that address, or run `flatstore meta remove c:7000`. Stop no other until then",
		}},
		{"an old catalog", func(f *fixture) { f.meta.overview.OldCatalog = "restore it" }, HealthUnavailable, []string{"restore it"}},
		{"no table yet", func(f *fixture) {
			f.meta.layout.Tables, f.meta.overview.Waiting = nil, "waiting for disks"
		}, HealthUnavailable, []string{"waiting for disks"}},
		{"a table that waits", func(f *fixture) { f.meta.overview.Waiting = "waiting for a rack" }, HealthOK, []string{"waiting for a rack"}},
		{"a catalog that does not answer", func(f *fixture) { f.store.err = base.ErrUnavailable }, HealthUnavailable, []string{
			"catalog is unavailable: unavailable. See the log of the leading metaserver or, with --catalog, of PostgreSQL",
		}},
		{"a full catalog", func(f *fixture) { f.store.lowOnSpace = true }, HealthDegraded, []string{
			"the catalog is out of space, so uploads are refused with 507, while deletes still work: " +
				"free space on the file system of the leading metaserver's --data or, with --catalog, of PostgreSQL",
		}},
		{"a backup just behind", func(f *fixture) { f.meta.overview.Backup.Lag = 59 * time.Second }, HealthOK, nil},
		{"a backup far behind", func(f *fixture) { f.meta.overview.Backup.Lag = time.Minute }, HealthDegraded, []string{
			"the catalog's backup is behind, so deleted data may not be freed: a snapshot is being written. It catches up by itself once the disks take its writes",
		}},
		{"a backup given up", func(f *fixture) { f.meta.overview.Backup.GivenUp = true }, HealthDegraded, []string{
			"the catalog has no backup on the disks, because a disk had no room for it: free space on that disk, and until then keep a copy with `flatstore catalog export`",
		}},
	})
}

func TestHealthOfTheServers(t *testing.T) {
	testHealth(t, []healthCase{
		{"a notice", func(f *fixture) { f.meta.overview.Concerns = []wire.Concern{{Text: "100% busy"}} }, HealthOK, []string{"100% busy"}},
		{"a stuck job", func(f *fixture) {
			f.meta.overview.Concerns = []wire.Concern{{Text: "stuck", Degraded: true}}
		}, HealthDegraded, []string{"stuck"}},
		{"the gateway's own job, under an older leader", func(f *fixture) {
			f.meta.overview.Upgrade, f.config.Concerns = nil, func() []wire.Concern { return []wire.Concern{{Text: "stuck", Degraded: true}} }
			f.start()
		}, HealthDegraded, []string{"stuck"}},
		{"no directory for slow uploads", func(f *fixture) { f.must(os.Remove(f.config.SpillDir)) }, HealthDegraded, []string{
			"this gateway cannot use TMP, its directory for slow uploads (no such file or directory): create it again, or give another --tmp",
		}},
		{"the wrong master key", func(f *fixture) {
			f.must(errorOf(f.client.AddKey(f.Context(), KeyRequest{Account: "root"})))
			f.startWithMasterKeys(secondMasterKey, "")
		}, HealthUnavailable, []string{
			"this gateway has the wrong master key, so it can use neither encrypted objects nor issued keys: " +
				"restart it with the right FLATSTORE_MASTER_KEY, or see `flatstore master-key reset --help`",
		}},
		{"an unfinished rotation", func(f *fixture) {
			f.must(errorOf(f.client.AddKey(f.Context(), KeyRequest{Account: "root"})))
			f.startWithMasterKeys(secondMasterKey, firstMasterKey)
		}, HealthOK, []string{"the previous master key is still needed: once every gateway has the new one, run `flatstore master-key rotate`"}},
	})
}

func TestHealthOfRows(t *testing.T) {
	testHealth(t, []healthCase{
		{"a disk that no row needs is away", func(f *fixture) {
			f.report(6).State, f.report(6).Problem = wire.DiskAway, "no heartbeat"
		}, HealthOK, []string{"disk 0000000000000006 is away: no heartbeat"}},
		{"only this gateway is cut off from a server", func(f *fixture) {
			f.report(1).Address, f.report(2).Address = "a:7001", "a:7001"
		}, HealthDegraded, []string{
			"this gateway cannot reach the disks at a:7001, which the metaservers count on, so some of its uploads fail: check the network and the firewall between them",
		}},
		{"a disk is draining", func(f *fixture) { f.setState(wire.DiskDraining, 1) }, HealthOK, nil},
		{"one copy is away", func(f *fixture) { f.setState(wire.DiskAway, 1) }, HealthDegraded, []string{waitingForDisks}},
		{"one copy is being refilled", func(f *fixture) { f.meta.layout.Tables[0].Rows[0].Slots[0].State = tlt.Filling }, HealthDegraded, []string{
			"1 row lacks a copy, and is being repaired: take no disk out until health is ok",
		}},
		{"too few disks to repair", func(f *fixture) { f.setState(wire.DiskLost, 3, 4, 5, 6) }, HealthDegraded, []string{
			"1 row lacks a copy, and 2 working disks are too few to repair it: bring a disk back, or add one",
		}},
		{"no disk takes the place of a lost one", func(f *fixture) { f.setState(wire.DiskLost, 1) }, HealthDegraded, []string{
			"1 row lacks a copy, and nothing is being copied: bring back any disk that is out, or add one where a lost disk was",
		}},
		{"two copies are away", func(f *fixture) { f.setState(wire.DiskAway, 1, 2) }, HealthDegraded, []string{unwritableRow, waitingForDisks}},
		{"all copies are on failed disks, which still read", func(f *fixture) {
			f.setState(wire.DiskFailed, 1, 2, 3)
		}, HealthDegraded, []string{unwritableRow, waitingForDisks}},
		{"all copies are away", func(f *fixture) {
			f.setState(wire.DiskAway, 1, 2, 3)
		}, HealthUnavailable, []string{unreadableRow, unwritableRow, waitingForDisks}},
		{"a cell lacks a shard", func(f *fixture) {
			f.addTable(2, 4, 5, 6)
			f.setState(wire.DiskAway, 4)
		}, HealthDegraded, []string{waitingForDisks}},
		{"a cell has too few shards", func(f *fixture) {
			f.addTable(2, 4, 5, 6)
			f.setState(wire.DiskAway, 4, 5)
		}, HealthUnavailable, []string{
			"1 warm row has too few shards: bring a disk back, or lose the objects that `flatstore check` names", waitingForDisks,
		}},
		{"only the hot tier is unreadable", func(f *fixture) {
			f.addTable(2, 4, 5, 6)
			f.setState(wire.DiskAway, 1, 2, 3)
		}, HealthUnavailable, []string{unreadableRow, "all warm data can still be read", unwritableRow, waitingForDisks}},
		{"the only copy of some mutable blobs is away", func(f *fixture) {
			f.addTable(0, 6)
			f.setState(wire.DiskAway, 6)
		}, HealthDegraded, []string{
			"1 row for 1-copy blobs cannot be read: bring a disk back, or give it up with `flatstore disk lost`; S3 does not use them", waitingForDisks,
		}},
		{"one of two copies of some mutable blobs is away", func(f *fixture) {
			f.addTable(0, 5, 6)
			f.setState(wire.DiskAway, 6)
		}, HealthDegraded, []string{"1 row for 2-copy blobs takes no writes until a disk is back or replaced", waitingForDisks}},
	})
}

func TestHealthOfSites(t *testing.T) {
	testHealth(t, []healthCase{
		{"a site is cut off", func(f *fixture) {
			f.splitIntoSites()
			f.addTable(2, 4, 5, 6)
			f.setState(wire.DiskAway, 4, 5, 6)
			f.report(4).Problem = "no heartbeat, which the site's note covers"
		}, HealthDegraded, []string{
			"site \"rome\" is cut off, and is not rebuilt elsewhere unless you give it up with `flatstore site lost`", waitingForDisks,
		}},
		{"a site is being restored", func(f *fixture) {
			f.splitIntoSites()
			f.meta.layout.Depleted = map[tlt.TableID]tlt.Epoch{f.addTable(2, 4, 5, 6): 1}
		}, HealthDegraded, []string{`site "rome" gets its warm data back from the others, once its cell has all its disks`}},
		{"warm data from before the second site", func(f *fixture) {
			f.put("cat")
			f.must(errorOf(f.client.RunWarm(f.Context(), warm.Options{}, func(WarmProgress) {})))
			f.splitIntoSites()
		}, HealthOK, []string{"100% of the warm data is in one site only, until it has been rewritten"}},
	})
}

func TestHealthOfSpaceAndData(t *testing.T) {
	testHealth(t, []healthCase{
		{"two disks are nearly full", func(f *fixture) {
			f.report(2).Usage.FreeBytes, f.report(5).Usage.FreeBytes = 100<<20, model.MaxTractBytes
		}, HealthOK, []string{"2 disks, disk 0000000000000002 (/dev/disk2) among them, are more than 90% full: " + makeRoom}},
		{"a disk is full", func(f *fixture) { f.report(2).Usage.FreeBytes = model.MaxTractBytes - 1 }, HealthDegraded, []string{
			"disk 0000000000000002 (/dev/disk2) is full, so some uploads are refused with 507: " +
				"lower the --weight of its server if that has no other disk, " + makeRoom,
		}},
		{"every disk is full", func(f *fixture) {
			for i := range f.meta.overview.Disks {
				f.meta.overview.Disks[i].Usage.FreeBytes = 0
			}
		}, HealthDegraded, []string{"the disks are full, so uploads are refused with 507: " + makeRoom}},
		{"a disk has met lost tracts", func(f *fixture) { f.report(1).Usage.LostTracts = 2 }, HealthOK, []string{
			"disk 0000000000000001 found no good copy of a tract, 2 times since it started: run `flatstore check`",
		}},
		{"an object's tract is missing", func(f *fixture) { f.report(1).Missing = []model.TractID{f.put("cat")} }, HealthDegraded, []string{dataMissing}},
		{"a tract of no object is missing", func(f *fixture) { f.report(1).Missing = []model.TractID{{Blob: tlt.GUID{1}, Table: tlt.Hot}} }, HealthOK, nil},
		{"a mutable blob's tract is missing", func(f *fixture) {
			f.report(1).Missing = []model.TractID{model.MetadataID(tlt.GUID{1})}
		}, HealthDegraded, []string{dataMissing}},
		{"too many are missing to list", func(f *fixture) { f.report(1).Usage.MissingTracts = wire.MaxMissing + 1 }, HealthDegraded, []string{dataMissing}},
	})
}

func TestADamagedDiskLowersHealthUntilAFullCheckFindsNothingLost(t *testing.T) {
	f := newFixture(t)
	f.report(1).DoubtedSince = f.meta.layout.Epoch
	want := []string{"disk 0000000000000001 was damaged or an older copy of itself, and some of its data had no other copy. " +
		"Run `flatstore check --quick`, and upload again or delete what it names as lost. This note goes when a check finds nothing lost"}
	for _, scope := range []CheckScope{{Bucket: "photos"}, {Disk: fmt.Sprint(tlt.DiskID(1))}, {Quick: true}} {
		status := f.status()
		f.equal(status.Health, HealthDegraded)
		f.equal(status.Notes, want)
		f.must(errorOf(f.client.Check(t.Context(), CheckOptions{CheckScope: scope}, func(CheckEvent) {})))
	}
	f.equal(f.status().Health, HealthOK)
}

func TestARestoredCatalogIsNotedUntilItIsConfirmed(t *testing.T) {
	f := newFixture(t)
	f.must(f.config.Catalog.BeginIncarnation(t.Context(), 1))
	status := f.status()
	f.equal(status.Unconfirmed, true)
	f.equal(status.Notes, []string{"the catalog has been restored, and data that it does not name is kept until `flatstore catalog confirm`"})
	f.must(f.client.Confirm(t.Context()))
	status = f.status()
	f.equal(status.Unconfirmed, false)
	f.equal(status.Notes, []string{})
}
