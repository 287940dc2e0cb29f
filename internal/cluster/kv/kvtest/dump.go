package kvtest

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

func dumpVisitsOneStateInOrder(t *testing.T, store kv.Store) {
	dumper, ok := store.(kv.Dumper)
	if !ok {
		t.Skip("the engine is no kv.Dumper")
	}
	expect(t, "an empty store", describeDump(t, dumper, func() {}), "")

	for _, key := range []string{"b", "\xff", "", "a", "gone"} {
		Put(t, store, key, key+key)
	}
	add(t, store, "z", 2)
	add(t, store, "zero", 4)
	add(t, store, "a", -3)
	add(t, store, "z", 5)
	add(t, store, "zero", -4)
	removal := Begin(t, store)
	removal.Delete([]byte("gone"))
	Commit(t, store, removal)

	got := describeDump(t, dumper, func() {
		Put(t, store, "b", "late")
		Put(t, store, "c", "late")
		add(t, store, "z", 1)
	})
	expect(t, "the dump", got, "a:-3 z:7 = a=aa b=bb \xff=\xff\xff")
	dumpEndsEarly(t, dumper)
}

func dumpEndsEarly(t *testing.T, dumper kv.Dumper) {
	enough, visits := errors.New("enough"), 0
	visit := func(kv.Record) error { visits++; return enough }
	expect(t, "the visit's error is returned", errors.Is(dumper.Dump(t.Context(), visit), enough), true)
	expect(t, "the visits", visits, 1)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	expect(t, "the dump was cancelled", errors.Is(dumper.Dump(ctx, visit), context.Canceled), true)
}

// describeDump lists counters as name:amount and keys as key=value. It calls
// meanwhile during each visit.
func describeDump(t *testing.T, dumper kv.Dumper, meanwhile func()) string {
	t.Helper()
	var words []string
	err := dumper.Dump(t.Context(), func(record kv.Record) error {
		meanwhile()
		if record.Counter {
			words = append(words, fmt.Sprintf("%s:%d", record.Key, record.Amount))
		} else {
			words = append(words, fmt.Sprintf("%s=%s", record.Key, record.Value))
		}
		return nil
	})
	if err != nil {
		t.Fatalf("dump: %v", err)
	}
	return strings.Join(words, " ")
}

func add(t *testing.T, store kv.Store, counter string, amount int64) {
	t.Helper()
	txn := Begin(t, store)
	txn.Add([]byte(counter), amount)
	Commit(t, store, txn)
}
