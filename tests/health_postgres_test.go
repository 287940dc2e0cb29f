//go:build postgres && linux

package tests

import (
	"context"
	"net/http"
	"net/url"
	"path"
	"path/filepath"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/meta/pgkv/pgtest"
)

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
	// A restore of the tables leaves the database alone, and so does not excuse it.
	loseCatalog(t, dir)
	restore(t, "restore", "--data", dir)
	expectFailure(t, "the database has been wound back", serveArgs(dir, "--catalog", old)...)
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

func TestAPostgresDatabaseThatIsFullLowersHealthAndGives507(t *testing.T) {
	t.Parallel()
	database := pgtest.New(t).Database(t)
	s := serve(t, t.TempDir(), "--catalog", database)
	c := s.withBucket()
	pgtest.Exec(t, database, `CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS
		$$ BEGIN RAISE 'could not extend file' USING ERRCODE = 'disk_full'; END $$;
		CREATE TRIGGER full_disk BEFORE UPDATE ON flatstore_clock EXECUTE FUNCTION full_disk()`)
	eventually(t, "an upload is told that there is no room", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		return httpStatus(c.put(ctx, "key", nil)) == http.StatusInsufficientStorage
	})
	s.await("health says why", func(status admin.Status) bool {
		return status.Health == admin.HealthDegraded && mentions(status.Notes, "out of space") && mentions(status.Notes, "could not extend file")
	})
}
