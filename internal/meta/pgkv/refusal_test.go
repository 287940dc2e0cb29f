//go:build postgres

package pgkv

import (
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/meta/pgkv/pgtest"
)

// expectFailure checks that every call fails in one way, names the cause, and hides the password.
func expectFailure(t *testing.T, store *Store, address string, want error, cause string) {
	t.Helper()
	password, _ := parse(t, address).User.Password()
	_, readErr := store.Read(t.Context(), kv.Query{})
	_, commitErr := store.Commit(t.Context(), kv.NewTxn(1))
	dumpErr := store.Dump(t.Context(), func(kv.Record) error { return nil })
	for _, err := range []error{readErr, commitErr, dumpErr} {
		for _, kind := range []error{base.ErrUnavailable, base.ErrRefused, base.ErrNewerFormat} {
			if errors.Is(err, kind) != errors.Is(want, kind) {
				t.Fatalf("got %v, want only %v", err, want)
			}
		}
		if !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), password) {
			t.Fatalf("got %q, want %q and no password", err, cause)
		}
	}
}

func parse(t *testing.T, address string) *url.URL {
	t.Helper()
	parsed, err := url.Parse(address)
	must(t, err)
	return parsed
}

func TestWhatWaitingCannotCureIsRefused(t *testing.T) {
	address := server.Database(t)
	as := func(user, password string) string {
		parsed := parse(t, address)
		parsed.User = url.UserPassword(user, password)
		return parsed.String()
	}
	pgtest.Exec(t, address, "CREATE ROLE guest LOGIN PASSWORD 'hunter2'; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
	defer pgtest.Exec(t, address, "DROP ROLE guest")
	for cause, address := range map[string]string{
		"password authentication failed": as("guest", "hunter3"),
		"permission denied for schema":   as("guest", "hunter2"),
		`"absent" does not exist`:        server.URL("absent"),
		"refused TLS":                    strings.Replace(address, "sslmode=disable", "sslmode=require", 1),
		"read-only":                      address + "&default_transaction_read_only=on",
	} {
		expectFailure(t, openStore(t, address), address, base.ErrRefused, cause)
	}
	kvtest.Put(t, openStore(t, address), "key", "")
	expectFailure(t, openStore(t, as("guest", "hunter2")), as("guest", "hunter2"), base.ErrRefused, "permission denied for table")
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	address := server.Database(t)
	running := openStore(t, address)
	kvtest.Put(t, running, "key", "")
	expect(t, "the format", number(t, address, selectFormat), 1)
	pgtest.Exec(t, address, "UPDATE flatstore_meta SET format = 3")
	expectFailure(t, running, address, base.ErrNewerFormat, "format 3")
	expect(t, "the outcomes", number(t, address, "SELECT count(*) FROM flatstore_outcomes"), 1)

	pgtest.Exec(t, address, "DROP TABLE flatstore_entries")
	expectFailure(t, openStore(t, address), address, base.ErrNewerFormat, "format 3")
	expect(t, "the tables", number(t, address, "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"), 4)
}

func TestRunningStoreDoesNotStartAfresh(t *testing.T) {
	address := server.Database(t)
	store := openStore(t, address)
	kvtest.Put(t, store, "key", "")
	pgtest.Exec(t, address, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
	store.readers.Reset()
	store.writers.Reset()
	expectFailure(t, store, address, base.ErrRefused, "tables have gone")
}

func TestClosedStoreIsUnavailable(t *testing.T) {
	address := server.Database(t)
	store := openStore(t, address)
	kvtest.Put(t, store, "key", "")
	store.Close()
	expectFailure(t, store, address, base.ErrUnavailable, "closed")
}
