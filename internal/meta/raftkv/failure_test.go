package raftkv

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A fillingFS has no room for new tables once it is full.
type fillingFS struct {
	vfs.FS
	full atomic.Bool
}

func (f *fillingFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if f.full.Load() && strings.HasSuffix(name, ".sst") {
		return nil, &os.PathError{Op: "create", Path: name, Err: syscall.ENOSPC}
	}
	return f.FS.Create(name, category)
}

func TestAStateThatCannotBeFlushedStopsTheStoreAndLosesNothing(t *testing.T) {
	files, tuning, config := &fillingFS{FS: vfs.Default}, defaultTuning(), Config{Dir: t.TempDir()}
	tuning.stateFS = files
	store := openStore(t, config, tuning)
	_, revision := addOne(t, store)
	files.full.Store(true)
	if store.compactLog() == nil {
		t.Fatal("the log was cut")
	}
	_, err := store.Read(t.Context(), kv.Query{})
	expectError(t, err, syscall.ENOSPC)
	must(t, store.Close())

	result, err := openStore(t, config, defaultTuning()).Read(t.Context(), kv.Query{})
	must(t, err)
	expect(t, "revision", result.Revision, revision)
}

func TestALogThatCannotBeWrittenStopsTheStore(t *testing.T) {
	store := openStore(t, Config{Dir: t.TempDir()}, defaultTuning())
	broken := store.log
	must(t, store.Close())
	expectError(t, broken.StoreLog(&raft.Log{Index: 9}), base.ErrUnavailable)
	expectError(t, store.machine.err(), base.ErrUnavailable)
}

func TestALateSnapshotCutsNothingThatIsNotFlushed(t *testing.T) {
	dir, tuning := t.TempDir(), defaultTuning()
	files := crashableFS(t, dir)
	tuning.stateFS = files
	address, transport := raft.NewInmemTransport("follower")
	_, leader := raft.NewInmemTransport("leader")
	leader.Connect(address, transport)
	store := openStore(t, Config{Dir: dir, Transport: transport}, tuning)
	addOne(t, store)
	must(t, store.compactLog())
	for range 20 {
		addOne(t, store)
	}
	meta, stream, err := store.snapshots.Open(stateSnapshotID)
	must(t, err)
	snapshot, err := io.ReadAll(stream)
	must(t, errors.Join(err, stream.Close()))
	must(t, leader.InstallSnapshot(DefaultNodeID, address, &raft.InstallSnapshotRequest{
		RPCHeader:       raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("2"), Addr: []byte("leader")},
		SnapshotVersion: 1, Term: meta.Term + 1, LastLogIndex: meta.Index, LastLogTerm: meta.Term, Size: meta.Size,
		Configuration: raft.EncodeConfiguration(meta.Configuration), ConfigurationIndex: meta.ConfigurationIndex,
	}, new(raft.InstallSnapshotResponse), bytes.NewReader(snapshot)))

	cut := takeImage(t, dir, files, rand.New(rand.NewPCG(0, 0)))
	tuning.stateFS = files.CrashClone(vfs.CrashCloneCfg{})
	must(t, errors.Join(store.Close(), os.WriteFile(filepath.Join(dir, logName), cut.log, 0o600)))
	addOne(t, openStore(t, Config{Dir: dir}, tuning))
}

func TestAZeroedPageOfTheLogIsAnErrorNotAPanic(t *testing.T) {
	const pageBytes = 4096
	dir := t.TempDir()
	store := openStore(t, Config{Dir: dir}, defaultTuning())
	for range 100 {
		addOne(t, store)
	}
	must(t, store.Close())
	intact, err := os.ReadFile(filepath.Join(dir, logName))
	must(t, err)
	refused := 0
	for page := 2; page < min(12, len(intact)/pageBytes); page++ {
		damaged, copied := bytes.Clone(intact), copyDirectory(t, dir)
		clear(damaged[page*pageBytes:][:pageBytes])
		must(t, os.WriteFile(filepath.Join(copied, logName), damaged, 0o600))
		if store, err := Open(Config{Dir: copied}); err == nil {
			must(t, store.Close()) // The page was free.
		} else if refused++; !errors.Is(err, base.ErrCorrupt) {
			t.Errorf("page %d: %v", page, err)
		}
	}
	if refused == 0 {
		t.Fatal("no page in use was hit")
	}
}

// termlessFiles has a log that cannot store Raft's term.
type termlessFiles struct{ Files }

type termlessLog struct{ LogFile }

func (f termlessFiles) OpenLog(path string, create bool) (LogFile, error) {
	file, err := f.Files.OpenLog(path, create)
	return termlessLog{file}, err
}

func (l termlessLog) SetUint64(key []byte, value uint64) error {
	if string(key) == termKey {
		return syscall.EIO
	}
	return l.LogFile.SetUint64(key, value)
}

func TestATermThatCannotBeStoredIsAnErrorAndNoPanic(t *testing.T) {
	dir := t.TempDir()
	store := openStore(t, Config{Dir: dir}, defaultTuning())
	_, revision := addOne(t, store)
	must(t, store.Close())
	_, err := Open(Config{Dir: dir, Files: termlessFiles{orSystemFiles(nil)}})
	expectError(t, err, syscall.EIO)

	result, err := openStore(t, Config{Dir: dir}, defaultTuning()).Read(t.Context(), kv.Query{})
	must(t, err)
	expect(t, "revision", result.Revision, revision)
}
