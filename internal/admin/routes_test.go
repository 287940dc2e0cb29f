package admin

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/export"
	"github.com/flatstore/flatstore/internal/object/warm"
)

func TestTheStatusSumsUpUsageAndProgress(t *testing.T) {
	f := newFixture(t)
	f.put("cat")
	f.splitIntoSites()
	f.report(1).Usage.UsedBytes, f.report(2).Usage.UsedBytes = 3000, 3500
	f.meta.overview.Repair, f.meta.overview.Rebalance = wire.Progress{LeftBytes: 101, BytesPerSecond: 10}, wire.Progress{LeftBytes: 7}
	status := f.status()
	f.equal(status.Hot, Tier{LogicalBytes: objectBytes, PhysicalBytes: 6500, ReplicationFactor: 3.25})
	f.equal(status.Repair, Progress{BytesLeft: 101, BytesPerSecond: 10, SecondsLeft: new(int64(11))})
	f.equal(status.Rebalance, Progress{BytesLeft: 7})
	f.equal(status.Sites, []Site{{"oslo", "up", 3, 3, 6500, 3 << 30}, {"rome", "up", 3, 3, 0, 3 << 30}})
	f.equal(status.Disks[0], Disk{
		ID: "0000000000000001", State: "up", Site: "oslo", Path: "/dev/disk1", Weight: 1, Rows: 1, UsedBytes: 3000, FreeBytes: 1 << 30, CapacityBytes: 1 << 30,
	})
	// The only row is in oslo, so half of the capacity cannot be used.
	f.equal(status.UnusableBytes, int64(3<<30))
}

func TestTheStatusOfAClusterThatIsDownHasEmptyListsAndNoNulls(t *testing.T) {
	f := newFixture(t)
	f.meta.err = base.ErrUnavailable
	status, body := f.send(http.MethodGet, "/v1/status", f.sign)
	if status != http.StatusOK || strings.Contains(strings.ReplaceAll(body, `"seconds_left":null`, ""), "null") {
		t.Fatal(status, body)
	}
}

func TestAccountsAndKeysAreAddedListedAndRevoked(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	account, err := f.client.AddAccount(ctx, "ada", "ada@example.com")
	f.must(err)
	f.wantRefusal(errorOf(f.client.AddAccount(ctx, "ada", "")), `Refused: the account "ada" exists already`)
	list, err := f.client.Accounts(ctx)
	f.must(err)
	f.equal(list, []Account{{Name: "root"}, {"ada", "ada@example.com", account.Created}})

	expires := time.Now().Add(time.Hour).UTC().Truncate(time.Second)
	issued, err := f.client.AddKey(ctx, KeyRequest{Account: "ada", Bucket: "photos", ReadOnly: true, Expires: expires})
	f.must(err)
	want := Key{AccessKey: issued.AccessKey, Account: "ada", Bucket: "photos", ReadOnly: true, Created: issued.Created, Expires: expires}
	found, err := f.config.Keys.Lookup(ctx, issued.AccessKey)
	f.must(err)
	f.equal(issued, NewKey{Key: want, SecretKey: found.Secret, BucketOwner: "root"})
	keys, err := f.client.Keys(ctx)
	f.must(err)
	f.equal(keys, []Key{want})
	_, body := f.send(http.MethodGet, "/v1/keys", f.sign)
	f.equal(strings.Contains(body, issued.SecretKey), false)

	f.wantRefusal(errorOf(f.client.AddKey(ctx, KeyRequest{Account: "bob"})), `Refused: "bob": no such account`)
	f.wantRefusal(errorOf(f.client.AddKey(ctx, KeyRequest{Account: "ada", Policy: new("")})),
		"Refused: MalformedPolicy: The policy is invalid: invalid JSON: unexpected end of JSON input.")
	f.must(f.client.RevokeKey(ctx, issued.AccessKey))
	f.equal(errorOf(f.config.Keys.Lookup(ctx, issued.AccessKey)), auth.ErrUnknownKey)
	f.wantRefusal(f.client.RevokeKey(ctx, "unknown"), `Refused: "unknown": no such access key`)
}

func TestAQuotaChangesOnlyTheLimitsThatAreGiven(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.put("cat")
	f.must(errorOf(f.client.Quota(ctx, QuotaRequest{Bucket: "photos", Bytes: new(int64(5000))})))
	bucket, err := f.client.Quota(ctx, QuotaRequest{Bucket: "photos", Objects: new(int64(7))})
	f.must(err)
	f.equal(bucket, Bucket{Name: "photos", Owner: "root", Created: bucket.Created, Bytes: objectBytes, Objects: 1, QuotaBytes: 5000, QuotaObjects: 7})

	f.wantRefusal(errorOf(f.client.Quota(ctx, QuotaRequest{Bucket: "photos", Bytes: new(int64(-1))})), "Refused: a quota cannot be negative; 0 lifts it")
	f.wantRefusal(errorOf(f.client.Quota(ctx, QuotaRequest{Bucket: "films"})), `Refused: "films": no such bucket`)
	buckets, err := f.client.Buckets(ctx)
	f.must(err)
	f.equal(buckets, []Bucket{bucket})
}

func TestImageSizesAreSetKeptAndTurnedOff(t *testing.T) {
	f := newFixture(t)
	resize := func(request ResizeRequest) []string {
		request.Bucket = "photos"
		resizing, err := f.client.Resize(t.Context(), request)
		f.must(err)
		return resizing.Sizes
	}
	sizes := []string{"200x200", "1024x768"}
	f.equal(resize(ResizeRequest{Sizes: sizes}), sizes)
	f.wantRefusal(errorOf(f.client.Resize(t.Context(), ResizeRequest{"photos", []string{"big"}, false})), `Refused: "big" is not a size such as 1024x768`)
	f.wantRefusal(errorOf(f.client.Resize(t.Context(), ResizeRequest{"photos", sizes, true})), "Refused: give sizes or turn resizing off, not both")
	f.equal(resize(ResizeRequest{}), sizes)
	f.equal(resize(ResizeRequest{Off: true}), []string{})
}

func TestTheMasterKeyIsRotatedOrGivenUp(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	want := func(call func(context.Context) (MasterKey, error), state MasterKeyState, generations int) {
		t.Helper()
		key, err := call(ctx)
		f.must(err)
		f.equal(key, MasterKey{state, f.config.MasterKeys, generations})
	}
	want(f.client.MasterKey, MasterKeyUnused, 0)
	issued, err := f.client.AddKey(ctx, KeyRequest{Account: "root"})
	f.must(err)
	want(f.client.MasterKey, MasterKeyOK, 1)
	f.wantRefusal(errorOf(f.client.RotateMasterKey(ctx)), "Refused: the gateway has no new master key to rotate to: see `flatstore master-key --help`")
	f.wantRefusal(errorOf(f.client.ResetMasterKey(ctx)), "Refused: the master key is not wrong, so there is nothing to give up")

	f.startWithMasterKeys(secondMasterKey, firstMasterKey)
	want(f.client.MasterKey, MasterKeyRotating, 1)
	want(f.client.RotateMasterKey, MasterKeyOK, 2)
	f.startWithMasterKeys(secondMasterKey, "")
	found, err := f.config.Keys.Lookup(ctx, issued.AccessKey)
	f.must(err)
	f.equal(found.Secret, issued.SecretKey)

	f.startWithMasterKeys(firstMasterKey, "")
	want(f.client.MasterKey, MasterKeyWrong, 0)
	want(f.client.ResetMasterKey, MasterKeyOK, 3)
}

func TestACommandReachesTheMetaserverWithItsArgumentParsed(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.meta.layout.Disks[0].ID = 0x5f3a << 48
	f.must(f.client.Execute(ctx, wire.DrainDisk, "5F3A"))
	f.must(f.client.Execute(ctx, wire.SetReplicas, "4"))
	f.must(f.client.Execute(ctx, wire.LoseSite, "r&d lab"))
	f.must(f.client.Execute(ctx, wire.RemoveMetaserver, "c:7000"))

	const giveAnID = "; give an id from `flatstore disk list`, or at least its first 4 digits"
	f.wantRefusal(f.client.Execute(ctx, wire.LoseDisk, "5f3"), `Refused: "5f3" names 0 disks`+giveAnID)
	f.wantRefusal(f.client.Execute(ctx, wire.LoseDisk, "0000"), `Refused: "0000" names 5 disks`+giveAnID)
	f.wantRefusal(f.client.Execute(ctx, wire.SetReplicas, "four"), `Refused: "four" is not a number of copies`)
	f.wantRefusal(f.client.Execute(ctx, wire.DropCell, "2"), `Refused: unknown command "drop-cell"`)
	f.equal(f.meta.commands, []wire.Command{
		{Kind: wire.DrainDisk, Disk: 0x5f3a << 48}, {Kind: wire.SetReplicas, Replicas: 4},
		{Kind: wire.LoseSite, Site: "r&d lab"}, {Kind: wire.RemoveMetaserver, Address: "c:7000"},
	})
	f.meta.err = base.ErrUnavailable
	f.wantRefusal(f.client.Execute(ctx, wire.SetReplicas, "4"), "Unavailable: unavailable")
}

func TestAnUpgradeIsShownAndFinished(t *testing.T) {
	f := newFixture(t)
	newest := model.NewestFormat.Number()
	f.meta.layout.Format = model.Format1
	f.meta.overview.Upgrade = &wire.UpgradeReport{Obstacles: []string{"b:7000 is older"}, Servers: []wire.Server{
		{Name: "a:7000", Roles: []wire.Role{wire.RoleTractserver, wire.RoleGateway}, Release: "v2", Format: model.NewestFormat, HoldsFormat: true},
	}}
	f.config.RaiseFormat = func(context.Context) error {
		if obstacles := f.meta.overview.Upgrade.Obstacles; len(obstacles) > 0 {
			return fmt.Errorf("%w: %s", base.ErrRefused, obstacles[0])
		}
		f.meta.layout.Format = model.NewestFormat
		return nil
	}
	f.start()
	servers := []ServerRelease{{"a:7000", []string{"gateway", "tractserver"}, "v2", newest, true}}
	upgrade, err := f.client.Upgrade(t.Context())
	f.must(err)
	f.equal(upgrade, Upgrade{1, newest, []string{"b:7000 is older"}, []string{}, servers})
	f.wantRefusal(errorOf(f.client.FinishUpgrade(t.Context())), "Refused: b:7000 is older")

	f.meta.overview.Upgrade.Obstacles = nil
	upgrade, err = f.client.FinishUpgrade(t.Context())
	f.must(err)
	f.equal(upgrade, Upgrade{newest, newest, []string{}, []string{}, servers})
}

func TestAnExportHoldsTheCatalog(t *testing.T) {
	f := newFixture(t)
	var file bytes.Buffer
	f.must(f.client.Export(t.Context(), &file))
	reader, err := export.NewReader(&file)
	f.must(err)
	store := kvtest.NewMemory()
	f.must(reader.Load(t.Context(), store))
	f.must(errorOf(catalog.New(store).Bucket(t.Context(), "photos")))

	f.meta.err = base.ErrUnavailable
	f.wantRefusal(f.client.Export(t.Context(), io.Discard), "Unavailable: unavailable")
}

func TestAWarmRunMovesOnlyWhatIsOldEnough(t *testing.T) {
	f := newFixture(t)
	f.put("cat")
	done, err := f.client.RunWarm(t.Context(), warm.Options{OlderThan: time.Hour}, func(WarmProgress) {})
	f.must(err)
	f.equal(done, WarmProgress{})
	done, err = f.client.RunWarm(t.Context(), warm.Options{}, func(WarmProgress) {})
	f.must(err)
	f.equal(done, WarmProgress{TotalBytes: objectBytes, DoneBytes: objectBytes, Packed: 1, Volumes: 1})
	f.equal(f.status().Warm.LogicalBytes, int64(objectBytes))
}

func TestACheckNamesEachDamagedObjectAndRepairsWhatItCan(t *testing.T) {
	f := newFixture(t)
	f.put("lost")
	f.cluster.Disks[1].Corrupt(0)
	f.cluster.Disks[2].Corrupt(0)
	f.put("damaged")
	f.cluster.Disks[0].Corrupt(0)
	f.put("intact")
	check := func(options CheckOptions, want CheckTotals, wantNamed ...string) {
		t.Helper()
		var named []string
		summary, err := f.client.Check(t.Context(), options, func(event CheckEvent) {
			if p := event.Problem; p != nil {
				named = append(named, fmt.Sprint(p.Bucket, "/", p.Key, " ", p.Verdict, " ", len(p.Faults)))
			}
		})
		f.must(err)
		want.Objects, want.Bytes = 3, 3*objectBytes
		f.equal(summary.CheckTotals, want)
		f.equal(named, wantNamed)
	}
	check(CheckOptions{CheckScope: CheckScope{Quick: true}}, CheckTotals{})
	check(CheckOptions{}, CheckTotals{AtRisk: 1, Lost: 1}, "photos/damaged at_risk 1", "photos/lost lost 3")
	check(CheckOptions{Repair: true}, CheckTotals{Repaired: 1, Lost: 1}, "photos/damaged repaired 0", "photos/lost lost 3")
	check(CheckOptions{}, CheckTotals{Lost: 1}, "photos/lost lost 3")
}

func TestACheckOfNothingIsRefused(t *testing.T) {
	f := newFixture(t)
	for scope, want := range map[CheckScope]string{
		{Bucket: "films"}:          `Refused: there is no bucket "films"`,
		{Disk: "0000000000000006"}: "Refused: no data depends on disk 0000000000000006, so there is nothing to check on it",
	} {
		f.wantRefusal(errorOf(f.client.Check(t.Context(), CheckOptions{CheckScope: scope}, func(CheckEvent) {})), want)
	}
}
