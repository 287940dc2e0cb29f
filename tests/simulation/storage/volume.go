package storage

import (
	"io"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
	"github.com/flatstore/flatstore/tests/simulation/stall"
)

// A full volume keeps a little room, as a file system does for its deletes.
const volumeBytes, fullVolumeFreeBytes = 64 << 30, 16 << 20

// A Volume is the file system of one metaserver.
type Volume struct {
	Medium

	mu       sync.Mutex
	contents volumeContents
	fills    int
}

// Pebble's file system in memory has the names of all the files, and the bytes of all but two.
type volumeContents struct {
	files *vfs.MemFS
	// tail is the file that takes the newest entries of Raft's log. It is overwritten in place, so its sectors can tear.
	tail *fake.Device
	log  *logContents
}

// NewVolume returns an empty volume.
func NewVolume(random *rand.Rand, flushTime time.Duration) *Volume {
	v := &Volume{random: random, flushTime: flushTime}
	v.Erase()
	return v
}

// Erase empties a volume that no process has.
func (v *Volume) Erase() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.contents = volumeContents{files: vfs.NewCrashableMem(), tail: fake.NewFile(volumeBytes), log: newLogContents()}
}

// Mount gives the volume to a process. Release must be called when that has ended.
func (v *Volume) Mount(process *stall.Process) raftkv.Files {
	v.mu.Lock()
	defer v.mu.Unlock()
	perform := func(op operation) error { return v.perform(process, op) }
	files := errorfs.Wrap(v.contents.files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		switch {
		case op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData:
			return perform(flushing)
		case op.Kind == errorfs.OpFileClose:
			return nil
		case op.Kind.ReadOrWrite() == errorfs.OpIsRead:
			return perform(reading)
		}
		return perform(writing)
	}))
	return &mount{FS: files, volume: v, contents: v.contents, perform: perform}
}

// Release is as for a Drive.
func (v *Volume) Release(powerCut bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.contents = v.cloneContents(powerCut)
}

// Copy is as for a Drive.
func (v *Volume) Copy() (putBack func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	old := v.cloneContents(false)
	return func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.contents = old
	}
}

func (v *Volume) cloneContents(powerCut bool) volumeContents {
	random := v.newRandom()
	kept, tail := 100, v.contents.tail.Killed()
	if powerCut {
		kept, tail = []int{0, 50, 90}[random.IntN(3)], tail.PowerCut(random)
	}
	files := v.contents.files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: random})
	return volumeContents{files: files, tail: tail, log: v.contents.log.clone()}
}

// Fill lets other files take nearly all the free space.
func (v *Volume) Fill() (heal func()) {
	change := func(by int) {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.fills += by
	}
	change(1)
	return sync.OnceFunc(func() { change(-1) })
}

// A mount is a volume as one process sees it.
type mount struct {
	vfs.FS
	volume   *Volume
	contents volumeContents
	perform  func(operation) error
}

func (m *mount) GetDiskUsage(string) (vfs.DiskUsage, error) {
	m.volume.mu.Lock()
	defer m.volume.mu.Unlock()
	free := uint64(volumeBytes)
	if m.volume.fills > 0 {
		free = fullVolumeFreeBytes
	}
	return vfs.DiskUsage{AvailBytes: free, TotalBytes: volumeBytes, UsedBytes: volumeBytes - free}, nil
}

// LockDirectory has nobody to keep out: one process has the volume at a time.
func (m *mount) LockDirectory(path string) (io.Closer, error) { return m.OpenDir(path) }

func (m *mount) OpenLog(path string, create bool) (raftkv.LogFile, error) {
	if create {
		name, err := m.Create(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return nil, err
		}
		m.contents.log.clear()
		if err := name.Close(); err != nil {
			return nil, err
		}
	}
	return logFile{m.contents.log, m.perform}, m.perform(reading)
}

// OpenReadWrite is used for the log's tail alone.
func (m *mount) OpenReadWrite(path string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	name, err := m.FS.OpenReadWrite(path, category, options...)
	if err != nil {
		return nil, err
	}
	m.contents.tail.Intercept(func(io fake.IO) error {
		return m.perform(map[fake.Kind]operation{fake.Read: reading, fake.Write: writing, fake.Flush: flushing}[io.Kind])
	})
	return blockFile{name, m.contents.tail}, nil
}
