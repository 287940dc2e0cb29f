//go:build postgres

package pgkv

import (
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

func TestContractHoldsBehindAPooler(t *testing.T) {
	pooler := server.Pooler(t)
	kvtest.Run(t, func(t *testing.T) kv.Store { return openPair(t, pooler.URL(server.Database(t))) })
}

func TestBehindAPoolerEachTransactionIsTunedAndNoSessionIs(t *testing.T) {
	store := openWithWindow(t, server.Pooler(t).URL(server.Database(t)), 16)
	kvtest.Put(t, store, "key", "value")
	must(t, store.RaiseFormat(t.Context(), 2))
	must(t, store.tidy(t.Context(), floorMove{0, 1}))

	conn, err := acquire(t.Context(), store.readers)
	must(t, err)
	defer conn.Release()
	const show = "SELECT current_setting('enable_seqscan')"
	for range 8 {
		var within, after string
		batch := &pgx.Batch{}
		queueBegin(batch, conn.Conn(), "SERIALIZABLE")
		queueRows(batch, show, nil, []any{&within}, func() {})
		batch.Queue("COMMIT")
		queueRows(batch, show, nil, []any{&after}, func() {})
		must(t, conn.SendBatch(t.Context(), batch).Close())
		expect(t, "scans within and after a transaction", within+" "+after, "off on")
	}
}

func TestDirectConnectionsKeepTheirStatements(t *testing.T) {
	store := openStore(t, server.Database(t))
	conn, err := acquire(t.Context(), store.readers)
	must(t, err)
	defer conn.Release()
	expect(t, "the protocol", conn.Conn().Config().DefaultQueryExecMode, pgx.QueryExecModeCacheStatement)
	expect(t, "the tuning of each transaction", tuning(conn.Conn()), "")
}
