package disk

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/index"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

// pageTracts is the number of tracts after which Scan ends a page.
const pageTracts = 1024

// An Identity is given to a disk when it is formatted, and never changes.
type Identity struct {
	Cluster model.ClusterID
	Disk    tlt.DiskID
}

// Usage is how full a disk is.
type Usage struct {
	// CapacityBytes is UsedBytes plus FreeBytes.
	CapacityBytes int64
	// UsedBytes is the blocks that tracts hold.
	UsedBytes int64
	// TableBytes is the part of that which is in the tables that were asked about.
	TableBytes int64
	// BackupBytes is the part of UsedBytes that the catalog's backup takes.
	BackupBytes int64
	// FreeBytes is what ordinary writes can still take, a file's room to grow included.
	FreeBytes int64
	Tracts    int64
}

// A Disk is safe for concurrent use.
type Disk struct {
	identity  Identity
	logger    *zap.Logger
	tuning    tuning
	device    *monitoredDevice
	space     *space.Allocator
	committer *committer
	buffers   buffer.Pool
	damaged   atomic.Bool
	format    atomic.Int64

	// mu guards the fields below. The committer reads the index without it.
	mu     sync.Mutex
	index  index.Index
	pins   map[int64]pin
	closed bool

	calls   sync.WaitGroup
	workers sync.WaitGroup
	freed   chan struct{}
	// asked is signalled by Usage, to have the free space measured again.
	asked   chan struct{}
	closing chan struct{}
}

// Identity returns the disk's name.
func (d *Disk) Identity() Identity { return d.identity }

// Stat describes a tract, if the disk has it.
func (d *Disk) Stat(id model.TractID) (model.TractInfo, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.index.Stat(id)
}

// Scan lists tracts in pages, from cursor 0 until next is 0. A tract that is
// present throughout is listed exactly once.
func (d *Disk) Scan(cursor uint32) (tracts []model.TractInfo, next uint32) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for ; cursor < index.Shards; cursor++ {
		if len(tracts) >= pageTracts {
			return tracts, cursor
		}
		tracts = d.index.AppendShard(tracts, int(cursor))
	}
	return tracts, 0
}

// Usage returns how full the disk is, and never waits for the device. For a
// disk in a file, a change in the file system's free space therefore shows only
// in a later call.
func (d *Disk) Usage(tables ...tlt.TableID) Usage {
	free := d.space.FreeBytes()
	select {
	case d.asked <- struct{}{}:
	default:
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	used := d.index.Blocks() * format.BlockBytes
	usage := Usage{CapacityBytes: used + free, UsedBytes: used, FreeBytes: free, Tracts: d.index.Tracts()}
	usage.BackupBytes = d.index.BackupBlocks() * format.BlockBytes
	for _, table := range tables {
		usage.TableBytes += d.index.TableBlocks(table) * format.BlockBytes
	}
	return usage
}

// refreshWhenAsked asks the file system on behalf of Usage.
func (d *Disk) refreshWhenAsked() {
	for {
		select {
		case <-d.asked:
			d.space.Refresh()
		case <-d.closing:
			return
		}
	}
}

// Hang returns a *HungError while a call to the device is overdue. Calls of that kind,
// reads or changes, then fail at once.
func (d *Disk) Hang() error { return cmp.Or(d.device.writes.hung(), d.device.reads.hung()) }

// Failure returns an error that wraps base.ErrDiskFailed once a write or a
// flush has failed, other than for want of space. The disk then only serves reads.
func (d *Disk) Failure() error { return d.device.failure() }

// Damage returns an error that wraps base.ErrCorrupt if a recovery since the
// last ClearDamage found damage. Tracts and records may then be missing, out of
// date, or back after being deleted.
func (d *Disk) Damage() error {
	if d.damaged.Load() {
		return fmt.Errorf("disk %s lost part of its journal, and may lack tracts: %w", d.identity.Disk, base.ErrCorrupt)
	}
	return nil
}

// ClearDamage durably forgets the damage.
func (d *Disk) ClearDamage() error {
	if err := d.enter(); err != nil {
		return err
	}
	defer d.calls.Done()
	return d.committer.submit(&request{exclusive: (*committer).clearDamage})
}

// enter starts a call, which d.calls.Done ends.
func (d *Disk) enter() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return fmt.Errorf("disk %s is closed: %w", d.identity.Disk, base.ErrUnavailable)
	}
	d.calls.Add(1)
	return nil
}
