package layouts

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func current(t *testing.T, l *Keeper) *Stored {
	t.Helper()
	stored, err := l.Current(t.Context())
	must(t, err)
	return stored
}

func wantLayout(t *testing.T, l *Keeper, want *model.Layout) {
	t.Helper()
	if got := current(t, l).Layout; !reflect.DeepEqual(got, want) {
		t.Fatalf("the layout is %+v, want %+v", got, want)
	}
}

// withDisk returns the next layout, with one more disk.
func withDisk(layout *model.Layout, path string) *model.Layout {
	next := *layout
	next.Epoch++
	member := model.Member{Disk: tlt.Disk{ID: tlt.DiskID(next.Epoch), Weight: 1}, Version: next.Epoch, Path: path}
	next.Disks = append(slices.Clone(next.Disks), member)
	return &next
}

func addDisk(t *testing.T, l *Keeper, path string) *model.Layout {
	t.Helper()
	old := current(t, l)
	next := withDisk(old.Layout, path)
	must(t, l.Commit(t.Context(), old, next))
	return next
}

func entries(t *testing.T, store kv.Store) []kv.Entry {
	t.Helper()
	return kvtest.Read(t, store, kv.Query{Ranges: []kv.Range{{Limit: 2 * maxRecords}}}).Pages[0].Entries
}

// A meddler is a store with a hook after each call.
type meddler struct {
	kv.Store
	afterRead   func(kv.Query)
	afterCommit func() error
	// pageEntries, if not 0, shortens every page.
	pageEntries int
}

func (m *meddler) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if m.pageEntries > 0 && len(query.Ranges) > 0 {
		query.Ranges[0].Limit = m.pageEntries
	}
	if m.afterRead != nil {
		defer m.afterRead(query)
	}
	return m.Store.Read(ctx, query)
}

func (m *meddler) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	revision, err := m.Store.Commit(ctx, txn)
	if err == nil && m.afterCommit != nil {
		err = m.afterCommit()
	}
	return revision, err
}

func TestChangeDecidedFromAnOldLayoutIsRefused(t *testing.T) {
	store := kvtest.NewMemory()
	deposed, leader := &Keeper{store: store}, &Keeper{store: store}
	old := current(t, deposed)
	winner := addDisk(t, leader, "winner")
	wantError(t, deposed.Commit(t.Context(), old, withDisk(old.Layout, "loser")), kv.ErrConflict)
	wantLayout(t, deposed, winner)
	wantLayout(t, leader, addDisk(t, deposed, "next"))
}

func TestClusterIsFoundedOnce(t *testing.T) {
	store := kvtest.NewMemory()
	var first *model.Layout
	late := &Keeper{store: &meddler{Store: store, afterRead: func(kv.Query) {
		if first == nil {
			first = current(t, &Keeper{store: store, replicas: 2}).Layout
		}
	}}, replicas: 3}
	if got := current(t, late); got.Cluster != first.Cluster || got.Replicas != 2 {
		t.Fatalf("the second founder has %+v, want %+v", got.Layout, first)
	}
}

func TestCommitWhoseAnswerWasLostIsSeen(t *testing.T) {
	store := &meddler{Store: kvtest.NewMemory()}
	l := &Keeper{store: store}
	old := current(t, l)
	next := withDisk(old.Layout, "path")
	store.afterCommit = func() error { return base.ErrUnavailable }
	wantError(t, l.Commit(t.Context(), old, next), base.ErrUnavailable)
	wantLayout(t, l, next)
}

func TestLayoutSurvivesRestartsAndCompaction(t *testing.T) {
	store := kvtest.NewMemory()
	l, compactions := &Keeper{store: store}, 0
	for i := range 100 {
		before := len(entries(t, store))
		want := addDisk(t, l, fmt.Sprint("path-", i))
		if len(entries(t, store)) < before {
			compactions++
		}
		restarted := &Keeper{store: &meddler{Store: store, pageEntries: 3}}
		wantLayout(t, restarted, want)
		if i%3 == 0 {
			l = restarted
		}
		if got, want := len(entries(t, store))-1, len(current(t, l).records); got != want {
			t.Fatalf("the store has %d records, and %d are in use", got, want)
		}
	}
	if compactions < 3 || compactions > 20 {
		t.Fatalf("the records were compacted %d times in 100 changes", compactions)
	}
}

func TestSmallChangesToALargeLayoutAreCompactedToo(t *testing.T) {
	store := kvtest.NewMemory()
	l := &Keeper{store: store}
	addDisk(t, l, strings.Repeat("long", 64<<10))
	for range maxRecords + 10 {
		old := current(t, l)
		next := *old.Layout
		next.Epoch++
		must(t, l.Commit(t.Context(), old, &next))
	}
	if got := len(entries(t, store)); got > maxRecords {
		t.Fatalf("the store has %d keys", got)
	}
	wantLayout(t, &Keeper{store: store}, current(t, l).Layout)
}

func TestLoadStartsAgainIfTheLayoutChangesBetweenPages(t *testing.T) {
	store := kvtest.NewMemory()
	writer := &Keeper{store: store}
	addDisk(t, writer, "first")
	changes := 0
	reader := &Keeper{store: &meddler{Store: store, pageEntries: 1, afterRead: func(query kv.Query) {
		// Enough to delete the records that the reader has begun with.
		for ; len(query.Ranges) > 0 && changes < 10; changes++ {
			addDisk(t, writer, "later")
		}
	}}}
	wantError(t, reader.load(t.Context(), current(t, writer).head), kv.ErrConflict)
	if got, want := current(t, reader), current(t, writer); !reflect.DeepEqual(got, want) {
		t.Fatalf("the reader has %+v, want %+v", got, want)
	}
}

func TestMissingRecordIsCorruption(t *testing.T) {
	store := kvtest.NewMemory()
	addDisk(t, &Keeper{store: store}, "path")
	for _, epoch := range []tlt.Epoch{1, 2} {
		txn := kvtest.Begin(t, store)
		txn.Delete(recordKey(epoch))
		kvtest.Commit(t, store, txn)
		_, err := (&Keeper{store: store}).Current(t.Context())
		wantError(t, err, base.ErrCorrupt)
	}
}

func TestStoredKeysAndRecordsAreGolden(t *testing.T) {
	store := kvtest.NewMemory()
	l := &Keeper{store: store}
	must(t, l.Commit(t.Context(), &Stored{Layout: &model.Layout{}}, &model.Layout{Cluster: model.ClusterID{0xc1}, Epoch: 1, Replicas: 3}))
	addDisk(t, l, "p")
	var got []string
	for _, entry := range entries(t, store) {
		got = append(got, fmt.Sprintf("%x=%x", entry.Key, entry.Value))
	}
	const opening = "01" + "0a10c1000000000000000000000000000000"
	want := []string{
		"68=",
		"6c0000000000000001=" + opening + "1801" + "2003",
		"6c0000000000000002=" + opening + "1001" + "1802" + "2003" + "2a09" + "0802" + "1002" + "1801" + "420170",
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the store has\n%v, want\n%v", got, want)
	}
}
