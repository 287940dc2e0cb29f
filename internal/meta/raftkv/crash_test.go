package raftkv

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

// A crashable store keeps its state and the tail of its log on a file system that can lose power.
type crashable struct {
	*Store
	config Config
	files  *vfs.MemFS

	mutex sync.Mutex
	// beforeWrite, if it is set, runs before each change to files.
	beforeWrite func()
}

// An image is what a power cut leaves. bbolt flushes each write, so its file is as it stands.
type image struct {
	files *vfs.MemFS
	log   []byte
}

func openCrashable(t *testing.T, config Config, files *vfs.MemFS) *crashable {
	t.Helper()
	c := &crashable{config: config, files: files}
	tuning := defaultTuning()
	tuning.stateFS = errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		if c.beforeWrite != nil && op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			c.beforeWrite()
		}
		return nil
	}))
	c.Store = openStore(t, config, tuning)
	return c
}

// crashableFS has a directory, durably.
func crashableFS(t *testing.T, dir string) *vfs.MemFS {
	files := vfs.NewCrashableMem()
	must(t, files.MkdirAll(dir, 0o700))
	for ; dir != "/"; dir = filepath.Dir(dir) {
		must(t, syncDirectory(files, filepath.Dir(dir)))
	}
	return files
}

func startCrashable(t *testing.T) *crashable {
	dir := t.TempDir()
	return openCrashable(t, Config{Dir: dir}, crashableFS(t, dir))
}

func (c *crashable) image(t *testing.T, random *rand.Rand) image {
	return takeImage(t, c.config.Dir, c.files, random)
}

func takeImage(t *testing.T, dir string, files *vfs.MemFS, random *rand.Rand) image {
	log, err := os.ReadFile(filepath.Join(dir, logName))
	if err != nil {
		t.Error(err)
	}
	return image{files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * random.IntN(3), RNG: random}), log}
}

// imagesDuring cuts the power before each write that work makes to the state, and after the last.
func (c *crashable) imagesDuring(t *testing.T, random *rand.Rand, work func()) (images []image) {
	c.mutex.Lock()
	c.beforeWrite = func() { images = append(images, c.image(t, random)) }
	c.mutex.Unlock()
	work()
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.beforeWrite = nil
	return append(images, c.image(t, random))
}

func (c *crashable) restart(t *testing.T, from image) *crashable {
	t.Helper()
	must(t, c.Close())
	must(t, os.WriteFile(filepath.Join(c.config.Dir, logName), from.log, 0o600))
	return openCrashable(t, c.config, from.files)
}

func TestAcknowledgedCommitsSurvivePowerCuts(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	store := startCrashable(t)
	revisions := map[*kv.Txn]kv.Revision{}
	for round := range 12 {
		for range 1 + random.IntN(4) {
			txn, revision := addOne(t, store)
			revisions[txn] = revision
			if random.IntN(3) == 0 {
				must(t, store.compactLog())
			}
		}
		store = store.restart(t, store.image(t, random))
		where := fmt.Sprintf("seed %d, round %d", seed, round)
		expect(t, where+": the counter", kvtest.Counter(t, store, "count"), int64(len(revisions)))
		for txn, revision := range revisions {
			expect(t, where+": a retry's revision", kvtest.Commit(t, store, txn), revision)
		}
	}
}

func TestPowerCutAtAnyPointOfALogCutLosesNothing(t *testing.T) {
	const seed = 2
	store := startCrashable(t)
	for range 5 {
		addOne(t, store)
	}
	images := store.imagesDuring(t, rand.New(rand.NewPCG(seed, 0)), func() { must(t, store.compactLog()) })
	expect(t, "entries left in the log", logEntries(t, store.Store), 1)
	for i, image := range images {
		store = store.restart(t, image)
		expect(t, fmt.Sprintf("seed %d, image %d: the counter", seed, i), kvtest.Counter(t, store, "count"), 5)
	}
}

func TestRestartReplaysOnlyWhatWasNotFlushed(t *testing.T) {
	store := startCrashable(t)
	for range 10 {
		addOne(t, store)
	}
	must(t, store.machine.db.flush())
	addOne(t, store)
	store = store.restart(t, store.image(t, rand.New(rand.NewPCG(0, 0))))
	expect(t, "entries applied, with the barrier", store.machine.logGrowth.entries.Load(), 2)
}

// snapshotOfFifty streams a state whose counter is 50.
func snapshotOfFifty(t *testing.T) []byte {
	source := openStore(t, Config{Dir: t.TempDir()}, defaultTuning())
	for range 50 {
		addOne(t, source)
	}
	meta, reader, err := source.snapshots.Open(stateSnapshotID)
	must(t, err)
	addOne(t, source)
	stream, err := io.ReadAll(reader)
	must(t, err)
	must(t, reader.Close())
	expect(t, "the stream's length", int64(len(stream)), meta.Size)
	return stream
}

func restore(store *Store, stream []byte) error {
	if err := store.machine.db.options.FS.MkdirAll(store.machine.incomingDir, 0o700); err != nil {
		return err
	}
	return store.machine.Restore(io.NopCloser(bytes.NewReader(stream)))
}

func TestPowerCutDuringARestoreLeavesTheOldStateOrTheNew(t *testing.T) {
	const seed = 3
	stream := snapshotOfFifty(t)
	store := startCrashable(t)
	kvtest.Put(t, store, "old", "")
	images := store.imagesDuring(t, rand.New(rand.NewPCG(seed, 0)), func() { must(t, restore(store.Store, stream)) })
	for i, image := range images {
		store = store.restart(t, image)
		count, old := kvtest.Counter(t, store, "count"), kvtest.Get(t, store, "old").Exists()
		isOld, isNew := old && count == 0, !old && count == 50
		if !isOld && !isNew || i == 0 && !isOld || i == len(images)-1 && !isNew {
			t.Fatalf("seed %d, image %d of %d: the counter is %d, and the old key exists: %v", seed, i, len(images), count, old)
		}
	}
}

func TestDamagedSnapshotChangesNothing(t *testing.T) {
	stream := snapshotOfFifty(t)
	store := openStore(t, Config{Dir: t.TempDir()}, defaultTuning())
	addOne(t, store)
	expectError(t, restore(store, stream[:len(stream)-1]), io.ErrUnexpectedEOF)
	expectError(t, restore(store, bytes.Replace(stream, []byte("count"), []byte("Count"), 1)), base.ErrCorrupt)
	expectError(t, restore(store, []byte(streamMagic+"\x02")), base.ErrNewerFormat)
	addOne(t, store)
	expect(t, "the counter", kvtest.Counter(t, store, "count"), 2)
}

func TestEntryThatCannotBeAppliedStopsTheStore(t *testing.T) {
	config := Config{Dir: t.TempDir()}
	store := openStore(t, config, defaultTuning())
	txn := kvtest.Begin(t, store)
	must(t, store.raft.Apply([]byte{entryVersion + 1}, 0).Error())
	kvtest.Refuse(t, store, txn, base.ErrUnavailable)
	_, err := store.Read(t.Context(), kv.Query{})
	expectError(t, err, base.ErrNewerFormat)
	must(t, store.Close())
	expectError(t, openError(config), base.ErrNewerFormat)
}
