//go:build postgres

package pgkv

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
)

// behindProxy returns a store with a short timeout and open connections, which a test can cut.
func behindProxy(t *testing.T) (*Store, *rpctest.Proxy) {
	url := server.Database(t)
	kvtest.Put(t, openStore(t, url), "key", "value")
	host := parse(t, url).Host
	proxy := rpctest.NewProxy(t, host)
	store, err := open(t.Context(), strings.Replace(url, host, proxy.Address(), 1), windowTicks, 200*time.Millisecond)
	must(t, err)
	t.Cleanup(func() {
		proxy.Set(nil)
		proxy.Reset()
		store.Close()
	})
	awaitCommit(t, store)
	return store, proxy
}

func awaitCommit(t *testing.T, store *Store) {
	t.Helper()
	err := base.ErrUnavailable
	for deadline := time.Now().Add(time.Minute); errors.Is(err, base.ErrUnavailable) && time.Now().Before(deadline); {
		var result kv.Result
		if result, err = store.Read(t.Context(), kv.Query{}); err == nil {
			_, err = store.Commit(t.Context(), kv.NewTxn(result.Revision))
		}
	}
	must(t, err)
}

func expectAllUnavailable(t *testing.T, calls ...func() error) {
	t.Helper()
	ended, timeout := make(chan error, len(calls)), time.After(20*time.Second)
	for _, call := range calls {
		go func() { ended <- call() }()
	}
	for range calls {
		select {
		case err := <-ended:
			if !errors.Is(err, base.ErrUnavailable) {
				t.Fatalf("got %v, want the server to be unavailable", err)
			}
		case <-timeout:
			t.Fatal("a call still waits")
		}
	}
}

func TestEveryCallGivesUpOnASilentServer(t *testing.T) {
	store, proxy := behindProxy(t)
	proxy.Cut(rpctest.ToServer, rpctest.ToClient)
	expectAllUnavailable(t, func() error { return store.Dump(t.Context(), func(kv.Record) error { return nil }) })
	expectAllUnavailable(t,
		func() error { _, err := store.Read(t.Context(), kv.Query{}); return err },
		func() error { _, err := store.Commit(t.Context(), kv.NewTxn(1)); return err },
		func() error { return store.RaiseFormat(t.Context(), 2) })

	proxy.Set(nil)
	proxy.Reset()
	awaitCommit(t, store)
}

func TestCommitsBehindAFailedGroupDoNotWaitOutAnotherTimeout(t *testing.T) {
	store := &Store{calls: make(chan *call, 1), timeout: time.Minute}
	late := &call{began: time.Now().Add(-time.Minute), reply: make(chan callResult, 1)}
	fresh := &call{began: time.Now()}
	group, _ := store.gather(late, nil)
	expect(t, "calls after a group that was only slow", len(group), 1)

	store.calls <- fresh
	group, _ = store.gather(late, base.ErrUnavailable)
	expect(t, "only the fresh call is tried", len(group) == 1 && group[0] == fresh, true)
	expect(t, "the late call's error", (<-late.reply).err, base.ErrUnavailable)
}

func TestDumpDoesNotCountTheTimeThatItsVisitorTakes(t *testing.T) {
	store, _ := behindProxy(t)
	visits := 0
	must(t, store.Dump(t.Context(), func(kv.Record) error {
		visits++
		time.Sleep((dumpTimeouts + 1) * store.timeout)
		return nil
	}))
	expect(t, "records", visits, 1)
}
