package raftkv

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// A bareLog has no Raft above it. Its tail is on a file system that can lose power.
type bareLog struct {
	*raftLog
	t     *testing.T
	dir   *directory
	files *vfs.MemFS
	// beforeWrite runs before each change to files.
	beforeWrite func()
}

func newBareLog(t *testing.T) *bareLog {
	dir, err := openDirectory(orSystemFiles(nil), t.TempDir(), "", DefaultNodeID)
	must(t, err)
	l := &bareLog{t: t, dir: dir, files: crashableFS(t, dir.path("")), beforeWrite: func() {}}
	must(t, l.open())
	must(t, l.Set([]byte(identityMark), dir.identity()))
	dir.fresh = false
	t.Cleanup(func() { l.shut(); must(t, dir.close()) })
	return l
}

func (l *bareLog) open() (err error) {
	watched := errorfs.Wrap(l.files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			l.beforeWrite()
		}
		return nil
	}))
	l.raftLog, err = openLog(l.dir, watched, &failure{logger: zap.NewNop()}, newDiskHealth())
	return err
}

// shut leaves the tail as it is.
func (l *bareLog) shut() {
	if l.raftLog != nil {
		must(l.t, l.boltLog.Close())
	}
}

// contents returns the first index, and each entry's data.
func (l *bareLog) contents() (first uint64, entries []string) {
	first, err := l.FirstIndex()
	must(l.t, err)
	last, err := l.LastIndex()
	must(l.t, err)
	for index := first; index <= last && first > 0; index++ {
		var entry raft.Log
		must(l.t, l.GetLog(index, &entry))
		entries = append(entries, string(entry.Data))
	}
	return first, entries
}

func TestAPowerCutLeavesTheLogAsItWasBeforeAChangeOrAfter(t *testing.T) {
	l, random := newBareLog(t), seeded.Rand(t)
	first, want := uint64(1), []string{}
	for step := range 150 {
		var images []image
		l.beforeWrite = func() { images = append(images, takeImage(t, l.dir.path(""), l.files, random)) }
		firstBefore, before, next := first, want, first+uint64(len(want))
		switch kind, some := random.IntN(8), 1+random.IntN(max(1, len(want)-1)); {
		case kind == 0 && some < len(want):
			must(t, l.DeleteRange(first, first+uint64(some)-1))
			first, want = first+uint64(some), want[some:]
		case kind == 1 && some < len(want):
			must(t, l.DeleteRange(next-uint64(some), next-1))
			want = want[: len(want)-some : len(want)-some]
		default:
			size := []int{10, 10, 5000, 5000, 5000, 400_000}[random.IntN(6)]
			data := append(fmt.Append(nil, step), make([]byte, size)...)
			must(t, l.StoreLogs([]*raft.Log{{Index: next, Data: data}, {Index: next + 1, Data: data[:3]}}))
			want = append(want, string(data), string(data[:3]))
		}
		l.beforeWrite = func() {}
		if random.IntN(10) > 0 {
			continue
		}
		images = append(images, takeImage(t, l.dir.path(""), l.files, random))
		for i, image := range images {
			l.shut()
			l.files = image.files
			must(t, os.WriteFile(l.dir.path(logName), image.log, 0o600))
			must(t, l.open())
			at, got := l.contents()
			// A cut that is half done may have taken only some of its entries.
			is := func(first uint64, want []string) bool {
				return len(got) == 0 && len(want) == 0 || at >= firstBefore && at <= first && fmt.Sprint(got[first-at:]) == fmt.Sprint(want)
			}
			if !is(first, want) && (i == len(images)-1 || !is(firstBefore, before)) {
				t.Fatalf("step %d, image %d of %d: %d entries from %d, want %d from %d", step, i, len(images), len(got), at, len(want), first)
			}
		}
	}
}

func TestEntriesOutgrowTheTail(t *testing.T) {
	l := newBareLog(t)
	sizes := []int{tailBytes / 2, 10, tailBytes / 2, tailBytes, 10}
	for i, size := range sizes {
		must(t, l.StoreLog(&raft.Log{Index: uint64(i + 1), Data: make([]byte, size)}))
	}
	l.shut()
	must(t, l.open())
	first, entries := l.contents()
	expect(t, "the first index", first, 1)
	expect(t, "entries", len(entries), len(sizes))
	for i, entry := range entries {
		expect(t, "an entry's length", len(entry), sizes[i])
	}
}

func TestADamagedTailIsRefusedAndATornOneIsNot(t *testing.T) {
	live := t.TempDir()
	store := openStore(t, Config{Dir: live}, defaultTuning())
	for _, value := range []string{"precious", "the last"} {
		txn := sampleTxn()
		txn.ID[0], txn.Unchanged, txn.Writes[0].Value = value[0], nil, []byte(value)
		must(t, errorOf(store.Commit(t.Context(), txn)))
	}
	foreign, err := os.ReadFile(filepath.Join(useStore(t, t.TempDir()), tailName))
	must(t, err)
	for name, test := range map[string]struct {
		damage func([]byte) []byte
		want   error
	}{
		"an entry": {func(tail []byte) []byte { return bytes.Replace(tail, []byte("precious"), []byte("Precious"), 1) }, base.ErrCorrupt},
		"emptied":  {func([]byte) []byte { return nil }, base.ErrCorrupt},
		"foreign":  {func([]byte) []byte { return foreign }, base.ErrCorrupt},
		"torn":     {func(tail []byte) []byte { return bytes.SplitN(tail, []byte("the last"), 2)[0] }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			dir := copyDirectory(t, live)
			tail, err := os.ReadFile(filepath.Join(dir, tailName))
			must(t, err)
			must(t, os.WriteFile(filepath.Join(dir, tailName), test.damage(tail), 0o600))
			expectError(t, openError(Config{Dir: dir}), test.want)
		})
	}
	missing := copyDirectory(t, live)
	must(t, os.Remove(filepath.Join(missing, tailName)))
	expectError(t, openError(Config{Dir: missing}), base.ErrCorrupt)
}

func errorOf[Result any](_ Result, err error) error { return err }
