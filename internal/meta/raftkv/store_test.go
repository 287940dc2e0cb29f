package raftkv

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

func TestSoleVoterKeepsTheContract(t *testing.T) {
	kvtest.Run(t, func(t *testing.T) kv.Store {
		tuning := defaultTuning()
		tuning.compactEntries = 50 // Reads then meet tables as well as the memtable.
		tuning.recordCacheBytes = 2 << 10
		return openStore(t, Config{Dir: t.TempDir()}, tuning)
	})
}

func TestOutcomesAreRememberedForExactlyTheWindowAcrossRestarts(t *testing.T) {
	config, tuning := Config{Dir: t.TempDir()}, defaultTuning()
	tuning.windowTxns = 5
	store := openStore(t, config, tuning)
	var txns []*kv.Txn
	var results []callResult
	for entry := range 7 {
		// Entries of three make the floor fall inside a stored record.
		var calls []call
		for i := range 3 {
			txn := kvtest.Begin(t, store)
			txn.Add([]byte("count"), 1)
			if i == 1 {
				txn.AtMost = []kv.CounterAmount{{Counter: []byte("count"), Amount: -1}}
			}
			txns, calls = append(txns, txn), append(calls, call{txn: txn.Append(nil)})
		}
		latest, err := store.propose(calls)
		must(t, err)
		results = append(results, latest...)
		if entry%3 == 0 {
			must(t, store.Close())
			store = openStore(t, config, tuning)
		}
		for i, txn := range txns {
			want := results[i]
			if i < len(txns)-tuning.windowTxns {
				want = callResult{err: kv.ErrOutcomeUnknown}
			}
			revision, err := store.Commit(t.Context(), txn)
			expect(t, fmt.Sprintf("retry %d of %d", i, len(txns)), callResult{revision, err}, want)
		}
	}
	expect(t, "the counter", kvtest.Counter(t, store, "count"), 14)
	expect(t, "records of outcomes", countRecords(t, store, outcomeSpace), 2)

	floor := kvtest.Begin(t, store).Base - kv.Revision(tuning.windowTxns)
	kvtest.Refuse(t, store, kv.NewTxn(floor-1), kv.ErrOutcomeUnknown)
	kvtest.Commit(t, store, kv.NewTxn(floor))
}

func TestCounterAtZeroLeavesNoRecord(t *testing.T) {
	store := openStore(t, Config{Dir: t.TempDir()}, defaultTuning())
	addOne(t, store)
	expect(t, "records at 1", countRecords(t, store, counterSpace), 1)
	txn := kvtest.Begin(t, store)
	txn.Add([]byte("count"), -1)
	kvtest.Commit(t, store, txn)
	expect(t, "records at 0", countRecords(t, store, counterSpace), 0)
}

func TestLogIsCutByEntriesAndByBytes(t *testing.T) {
	for name, limit := range map[string]func(*tuning){
		"entries": func(tuning *tuning) { tuning.compactEntries = 20 },
		"bytes":   func(tuning *tuning) { tuning.compactBytes = 20 << 10 },
	} {
		t.Run(name, func(t *testing.T) {
			tuning := defaultTuning()
			limit(&tuning)
			store := openStore(t, Config{Dir: t.TempDir()}, tuning)
			for range 100 {
				kvtest.Put(t, store, "key", string(make([]byte, 1<<10)))
			}
			eventually(t, "the log is short", func() bool { return logEntries(t, store) <= 22 })
		})
	}
}

func TestRestartsDoNotPutOffCuttingTheLog(t *testing.T) {
	config := Config{Dir: t.TempDir()}
	for range 8 {
		store := openStore(t, config, defaultTuning())
		addOne(t, store)
		if entries := logEntries(t, store); entries > 7 {
			t.Fatalf("the log has %d entries, more than two runs wrote", entries)
		}
		must(t, store.Close())
	}
}

func TestLogFileReusesItsSpace(t *testing.T) {
	dir := t.TempDir()
	store := openStore(t, Config{Dir: dir}, defaultTuning())
	for range 20 {
		for range 4 {
			kvtest.Put(t, store, "key", string(make([]byte, 64<<10)))
		}
		must(t, store.compactLog())
	}
	info, err := os.Stat(filepath.Join(dir, logName))
	must(t, err)
	if info.Size() > 2<<20 {
		t.Fatalf("the log file has %d bytes, for at most 256 KiB of entries", info.Size())
	}
}

func TestNormalOperationLogsOnlyAtDebug(t *testing.T) {
	core, logged := observer.New(zap.DebugLevel)
	config := Config{Dir: t.TempDir(), Logger: zap.New(core)}
	for range 2 {
		store := openStore(t, config, defaultTuning())
		addOne(t, store)
		must(t, store.compactLog())
		must(t, store.Close())
	}
	expect(t, "Raft's messages arrive", logged.FilterLoggerName("raft").Len() > 0, true)
	for _, entry := range logged.All() {
		expect(t, "the level of "+entry.Message, entry.Level, zap.DebugLevel)
	}
}

func TestCloseEndsCallsUnderWay(t *testing.T) {
	const callers = 8
	store := openStore(t, Config{Dir: t.TempDir()}, defaultTuning())
	started, ended := make(chan struct{}, callers), make(chan error)
	for range callers {
		go func() {
			started <- struct{}{}
			for {
				result, err := store.Read(t.Context(), kv.Query{})
				if err == nil {
					_, err = store.Commit(t.Context(), kv.NewTxn(result.Revision))
				}
				if err != nil {
					ended <- err
					return
				}
			}
		}()
	}
	for range callers {
		<-started
	}
	must(t, store.Close())
	for range callers {
		expectError(t, <-ended, base.ErrUnavailable)
	}
}

func TestLargestTransactionIsCommitted(t *testing.T) {
	store := openStore(t, Config{Dir: t.TempDir()}, defaultTuning())
	txn := kvtest.Begin(t, store)
	txn.Put([]byte("k"), make([]byte, kv.MaxTxnBytes-1))
	kvtest.Commit(t, store, txn)
	expect(t, "the value's length", len(kvtest.Get(t, store, "k").Value), kv.MaxTxnBytes-1)
}
