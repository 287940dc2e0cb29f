//go:build postgres && linux

package tests

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/meta/pgkv/pgtest"
)

func TestHistoriesOnPostgresAreLinearizable(t *testing.T) {
	t.Parallel()
	torment(t, seeded.Rand(t), 0, "--catalog", pgtest.New(t).Database(t))
}

func TestRestartsOfPostgresUnderLoadLoseNothing(t *testing.T) {
	t.Parallel()
	database, load := pgtest.New(t), newLoad(t, 6)
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 2, gatewayFlags: []string{"--catalog", database.Database(t), "--grace", "1s"}})
	c.withBucket()
	for range 4 {
		finish := load.start(c.gateways[0].client(), c.gateways[1].client())
		load.advance(100)
		must(t, database.Restart())
		for _, err := range finish() {
			if errors.Is(err, errWrongAnswer) || httpStatus(err) < 500 {
				t.Fatal(err)
			}
		}
		for _, gateway := range c.gateways {
			gateway.settle(3)
		}
		load.verifyRecent(c.client())
	}
	load.verifyAll(c.client())
	c.expectClean()
}

func TestTheCatalogMovesToPostgresAndBack(t *testing.T) {
	t.Parallel()
	postgres, dir, file := pgtest.New(t), t.TempDir(), filepath.Join(t.TempDir(), "export")
	url := postgres.Database(t)
	s := serve(t, dir, "--disks", "6")
	fillWithEveryKind(s)
	s.order("catalog", "export", file)
	s.stop()
	expectFailure(t, "on its metaservers", serveArgs(dir, "--catalog", url)...)

	loseCatalog(t, dir)
	restore(t, "catalog", "import", file, "--data", dir, "--catalog", url)
	expectFailure(t, "give --catalog", serveArgs(dir)...)
	expectFailure(t, "another database", serveArgs(dir, "--catalog", postgres.Database(t))...)
	expectFailure(t, "belongs to cluster", serveArgs(t.TempDir(), "--catalog", url)...)
	s = serve(t, dir, "--catalog", url)
	expectEveryKind(s)
	later := putCollection(s.client(), "later", 2, 100, 5000)
	s.awaitBackup()
	s.stop()

	// The tables are still the metaserver's, and can be restored.
	loseCatalog(t, dir)
	expectFailure(t, "needs an empty database", "catalog", "import", file, "--data", dir, "--catalog", url)
	if report := restore(t, "restore", "--data", dir); !report.CutOff.IsZero() {
		t.Fatalf("%+v", report)
	}
	s = serve(t, dir, "--catalog", url)
	later.expect(s.client())
	s.stop()

	if _, stderr, exit := run(t, flatstore("catalog", "export", file, "--catalog", url)); exit != 0 {
		t.Fatal(stderr)
	}
	loseCatalog(t, dir)
	restore(t, "catalog", "import", file, "--data", dir)
	s = serve(t, dir)
	expectEveryKind(s)
	later.expect(s.client())
}

func TestAGatewayLeavesPostgresOnceTheTablesNameAnotherCatalog(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1, gatewayFlags: []string{"--catalog", pgtest.New(t).Database(t)}})
	objects, file := putCollection(c.withBucket(), "object", 2, 5000), filepath.Join(t.TempDir(), "export")
	c.order("catalog", "export", file)
	c.awaitBackup()
	meta := c.metaservers[0]
	meta.stop()
	must(t, os.RemoveAll(meta.path))
	restore(t, "catalog", "import", file, "--data", meta.path, "--tractservers", c.tractservers[0].address+","+c.tractservers[1].address)
	meta.restart()
	if c.wait() != 1 || !strings.Contains(c.stderr.String(), "not the cluster's catalog") {
		t.Fatal("the gateway did not say why it stopped")
	}
	c.plan.gatewayFlags = nil
	c.server = c.startGateway()
	c.await("it serves", func(status admin.Status) bool { return status.Health == admin.HealthOK })
	objects.expect(c.client())
}
