//go:build postgres

package gateway_test

import (
	"errors"
	"log"
	"testing"

	"go.uber.org/goleak"

	"github.com/flatstore/flatstore/internal/meta/pgkv/pgtest"
)

// With this tag, every test of the package has its catalog in a database of this server.
var postgres *pgtest.Server

func TestMain(m *testing.M) {
	var err error
	if postgres, err = pgtest.Start(); err == nil {
		m.Run()
		postgres.Close()
	}
	if err := errors.Join(err, goleak.Find()); err != nil {
		log.Fatal(err)
	}
}

func catalogURL(tb testing.TB) string { return postgres.Database(tb) }
