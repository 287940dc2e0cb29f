//go:build postgres && linux

package tests

import (
	"net/url"
	"path"
	"path/filepath"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/kv/pgkv/pgtest"
)

func TestAnUpgradeOnPostgresShutsOutTheOlderGateway(t *testing.T) {
	t.Parallel()
	url := pgtest.New(t).Database(t)
	u := startUpgrade(t, buildFirstRelease(t), plan{metaservers: 1, tractservers: 3, gateways: 1, gatewayFlags: []string{"--catalog", url}})
	kept := putCollection(u.client(), "kept", 2, 100, 100_000)
	olderGateway := u.replaceGateway(flatstore)
	for _, m := range u.tractservers {
		u.replace(m, flatstore)
	}
	// With one metaserver, its restart is an outage that clients must sit out.
	u.metaservers[0].stop()
	u.metaservers[0].restart()
	u.awaitUpgrade("it waits for the older gateway", func(upgrade admin.Upgrade) bool {
		return len(upgrade.Obstacles) == 0 && mentions(upgrade.Delays, "of an older release was heard")
	})
	kept.expect(olderGateway.client())
	u.expectOutput("The format is 2", "upgrade", "finish")
	u.advance()
	expectShutOut(olderGateway, "the database has format 2")
	u.endLoad()
	u.load.verifyAll(u.client())
	kept.expect(u.client())
}

func TestAPostgresDatabaseThatWasWoundBackIsRefused(t *testing.T) {
	t.Parallel()
	postgres, dir, file := pgtest.New(t), t.TempDir(), filepath.Join(t.TempDir(), "export")
	live := postgres.Database(t)
	s := serve(t, dir, "--catalog", live)
	earlier := putCollection(s.withBucket(), "earlier", 4, 5000)
	s.stop()
	address, err := url.Parse(live)
	must(t, err)
	pgtest.Exec(t, postgres.Database(t), "CREATE DATABASE last_night TEMPLATE "+path.Base(address.Path))
	old := postgres.URL("last_night")

	s = serve(t, dir, "--catalog", live)
	later := putCollection(s.client(), "later", 4, 5000)
	s.awaitBackup()
	s.stop()
	expectFailure(t, "the database has been wound back", serveArgs(dir, "--catalog", old, "--orphan-age", "1s")...)
	s = serve(t, dir, "--catalog", live)
	later.expect(s.client())
	s.stop()

	// The way out that the message names.
	if _, stderr, exit := run(t, flatstore("catalog", "export", file, "--catalog", old)); exit != 0 {
		t.Fatal(stderr)
	}
	loseCatalog(t, dir)
	fresh := postgres.Database(t)
	restore(t, "catalog", "import", file, "--data", dir, "--catalog", fresh)
	earlier.expect(serve(t, dir, "--catalog", fresh).client())
}
