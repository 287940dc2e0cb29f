package raftkv

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

const diskBytes = 100 << 30

// A disk holds the state and the log's tail. It can hang, fail and fill.
type disk struct {
	writes, reads gate
	// fault, unless it is nil, may fail an operation.
	fault     atomic.Pointer[func(errorfs.Op) error]
	usedBytes atomic.Uint64
}

func (d *disk) tuning() tuning {
	tuning := defaultTuning()
	tuning.stateFS = errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(d.inject))
	tuning.diskUsage = func(string) (vfs.DiskUsage, error) {
		return vfs.DiskUsage{TotalBytes: diskBytes, AvailBytes: diskBytes - d.usedBytes.Load()}, nil
	}
	return tuning
}

func (d *disk) inject(op errorfs.Op) error {
	if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
		d.writes.pass()
	} else {
		d.reads.pass()
	}
	if fault := d.fault.Load(); fault != nil {
		return (*fault)(op)
	}
	return nil
}

// fail has one kind of operation on tables fail.
func (d *disk) fail(kind errorfs.OpKind, err error) {
	d.fault.Store(new(func(op errorfs.Op) error {
		if op.Kind != kind || !strings.HasSuffix(op.Path, ".sst") {
			return nil
		}
		return err
	}))
}

func (d *disk) leaveFree(bytes uint64) { d.usedBytes.Store(diskBytes - bytes) }

// awaitTrouble waits until a store says that one node has a trouble with some words in its cause.
func awaitTrouble(t *testing.T, store func() *Store, sick Peer, words string) (found Trouble) {
	t.Helper()
	eventually(t, "a trouble says "+words, func() bool {
		for _, found = range store().Troubles() {
			if found.Address == string(sick.Address) && strings.Contains(found.Cause, words) {
				return true
			}
		}
		return false
	})
	expect(t, "there is advice", found.Advice != "", true)
	return found
}

func (s *Store) itself() *Store { return s }

// leading returns a way to whichever store leads at the time.
func (c cluster) leading(t *testing.T) func() *Store {
	return func() *Store { return c.leader(t).Store }
}

func awaitWell(t *testing.T, store func() *Store) {
	t.Helper()
	eventually(t, "there is no trouble", func() bool { return len(store().Troubles()) == 0 })
}
