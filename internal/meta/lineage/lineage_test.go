package lineage

import (
	"cmp"
	"context"
	"errors"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A tape is a store that remembers its commits, so that a copy of it can be wound back.
type tape struct {
	kv.Store
	commits []*kv.Txn
	// refuse fails the next commit, as if its sender had died first.
	refuse bool
}

func newTape() *tape { return &tape{Store: kvtest.NewMemory()} }

func (s *tape) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	if s.refuse {
		s.refuse = false
		return 0, base.ErrUnavailable
	}
	s.commits = append(s.commits, txn)
	return s.Store.Commit(ctx, txn)
}

func (s *tape) copy(t *testing.T) *tape {
	copied := newTape()
	for _, txn := range s.commits {
		_, err := copied.Commit(t.Context(), txn)
		must(t, err)
	}
	return copied
}

func (s *tape) work(t *testing.T, commits int) {
	for range commits {
		txn := kvtest.Begin(t, s)
		txn.Put([]byte("Object"), nil)
		_, err := s.Commit(t.Context(), txn)
		must(t, err)
	}
}

func judge(t *testing.T, store kv.Store, mark wire.Mark) Verdict {
	t.Helper()
	verdict, err := Judge(t.Context(), store, 1, mark)
	must(t, err)
	return verdict
}

func TestACopyIsOldExactlyIfItLacksAMarkHoweverFarItCatchesUp(t *testing.T) {
	random, live := seeded.Rand(t), newTape()
	must(t, Begin(t.Context(), live))
	var copies []*tape
	var marks []wire.Mark
	for range 30 {
		if random.IntN(4) == 0 {
			must(t, Begin(t.Context(), live))
		}
		live.work(t, 1+random.IntN(3))
		copies, marks = append(copies, live.copy(t)), append(marks, judge(t, live, wire.Mark{}).Mark)
	}
	for copied, store := range copies {
		for _, stage := range []string{"as it starts", "once it has caught up"} {
			for marked, mark := range marks {
				if old := judge(t, store, mark).Old; old != (marked > copied) {
					t.Fatalf("%s, the copy from step %d is old by the mark of step %d: %v", stage, copied, marked, old)
				}
			}
			must(t, Begin(t.Context(), store))
			store.work(t, 150)
		}
	}
}

func TestOnlyAMarkOfALaterIncarnationCondemnsARestoredStore(t *testing.T) {
	restored := reincarnated{newTape()}
	for incarnation, want := range map[model.Incarnation]bool{0: false, 2: true} {
		if old := judge(t, restored, wire.Mark{Token: newToken(), Revision: incarnation.First() + 100}).Old; old != want {
			t.Errorf("by a mark of incarnation %d, it is old: %v", incarnation, old)
		}
	}
}

// reincarnated is a store that has been restored once, and has committed nothing since.
type reincarnated struct{ kv.Store }

func (s reincarnated) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	result, err := s.Store.Read(ctx, query)
	result.Revision = kv.Revision(model.Incarnation(1).First())
	return result, err
}

func TestADisksGenerationNeverFalls(t *testing.T) {
	store := newTape()
	for _, generation := range []uint64{3, 7, 5} {
		verdict := judge(t, store, wire.Mark{})
		must(t, verdict.Record(t.Context(), store, generation))
	}
	if got := judge(t, store, wire.Mark{}).Generation; got != 7 {
		t.Errorf("it is %d", got)
	}
}

func TestADatabaseFromBeforeAnAdvanceIsWoundBackWhereverAGatewayDied(t *testing.T) {
	random, catalog, record := seeded.Rand(t), newTape(), newTape()
	live := Database{Catalog: catalog, Record: record}
	for range 30 {
		if dying := []*tape{catalog, record, nil}[random.IntN(3)]; dying != nil {
			dying.refuse = true
			if err := live.Advance(t.Context()); !errors.Is(err, base.ErrUnavailable) {
				t.Fatal(err)
			}
		}
		must(t, live.Check(t.Context()))
		old := Database{Catalog: catalog.copy(t), Record: record}
		must(t, live.Advance(t.Context()))
		for _, err := range []error{old.Check(t.Context()), old.Advance(t.Context())} {
			if !errors.Is(err, ErrWoundBack) {
				t.Fatalf("an old copy gives %v", err)
			}
		}
		must(t, Database{Catalog: old.Catalog, Record: record, ID: model.CatalogID{1}}.Check(t.Context()))
	}
}

func TestARecordThatWasRestoredAllowsOnlyADatabaseThatIsNoOlder(t *testing.T) {
	catalog, record := newTape(), newTape()
	var catalogs, records []*tape
	for range 6 {
		must(t, Database{Catalog: catalog, Record: record}.Advance(t.Context()))
		catalogs, records = append(catalogs, catalog.copy(t)), append(records, record.copy(t))
	}
	for c, catalog := range catalogs {
		for r, record := range records {
			if err := (Database{Catalog: catalog, Record: reincarnated{record}}).Check(t.Context()); errors.Is(err, ErrWoundBack) != (c < r) {
				t.Errorf("the database of step %d, by the record of step %d: %v", c, r, err)
			}
		}
	}
}

func TestGatewaysThatAdvanceAtOnceCondemnNothing(t *testing.T) {
	live := Database{Catalog: kvtest.NewMemory(), Record: kvtest.NewMemory()}
	var gateways errgroup.Group
	for range 4 {
		gateways.Go(func() (err error) {
			for i := 0; i < 200 && err == nil; i++ {
				err = errors.Join(live.Advance(t.Context()), live.Check(t.Context()))
			}
			return err
		})
	}
	must(t, gateways.Wait())
}

func TestADiskThatARestoreMissedCountsOnlyIfItKnowsOfMoreBackup(t *testing.T) {
	const reached = 100
	for name, test := range map[string]struct {
		reached, safe kv.Revision
		backedUp      uint64
		old, replaced bool
	}{
		"ahead of a backup that lagged": {reached: reached, backedUp: reached},
		"more was backed up":            {reached: reached, backedUp: reached + 1, old: true},
		"the loss was accepted":         {backedUp: reached + 1},
		"there is a new backup":         {reached: reached, safe: kv.Revision(model.Incarnation(1).First()), backedUp: reached + 1, old: true, replaced: true},
	} {
		store, err := raftkv.NewBuilder(raftkv.Config{Dir: t.TempDir()})
		must(t, err)
		must(t, store.BeginIncarnation(1))
		must(t, NoteRestore(t.Context(), store, nil, test.reached))
		txn := kvtest.Begin(t, store)
		txn.Put([]byte(kv.ShippedKey), kv.Shipped{Safe: cmp.Or(test.safe, reached)}.Encode())
		_, err = store.Commit(t.Context(), txn)
		must(t, err)
		got := judge(t, store, wire.Mark{Token: newToken(), Revision: 1000 * reached, BackedUp: test.backedUp})
		if got.Old != test.old || got.Missed != test.old || got.Replaced != test.replaced {
			t.Errorf("%s: %+v", name, got)
		}
		for _, want := range []bool{test.reached != 0, false} {
			if just, err := JustRestored(t.Context(), store); err != nil || just != want {
				t.Errorf("%s: it is just restored: %v, %v", name, just, err)
			}
			must(t, Begin(t.Context(), store))
		}
		must(t, store.Close())
	}
}
