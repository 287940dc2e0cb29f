package storage

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/tests/simulation/stall"
)

// driveBytes is the size of the file system that each drive has to itself.
const driveBytes = 2 << 30

// A Drive is a disk's file, alone on a file system.
type Drive struct {
	Medium

	mu       sync.Mutex
	contents *fake.Device
	// written has every extent that was ever written, so that rot can strike where there may be data.
	written []device.Extent
	fills   int
}

// NewDrive returns a blank drive.
func NewDrive(random *rand.Rand, flushTime time.Duration) *Drive {
	return &Drive{random: random, flushTime: flushTime, contents: fake.NewFile(driveBytes)}
}

// Open gives the drive to a process. Release must be called when that has ended.
func (d *Drive) Open(process *stall.Process) device.Device {
	d.mu.Lock()
	defer d.mu.Unlock()
	if process.IsDead() {
		return d.contents.Killed()
	}
	d.contents.Intercept(func(io fake.IO) error {
		switch io.Kind {
		case fake.Read:
			return d.perform(process, reading)
		case fake.Flush:
			return d.perform(process, flushing)
		case fake.Write:
			d.mu.Lock()
			d.written = append(d.written, io.Extent)
			d.mu.Unlock()
		}
		return d.perform(process, writing)
	})
	return d.contents
}

// Release takes the drive from its process, whose later writes go nowhere. After a
// power cut, the writes that were not flushed are lost, torn or reordered.
func (d *Drive) Release(powerCut bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if powerCut {
		d.contents = d.contents.PowerCut(d.newRandom())
	} else {
		d.contents = d.contents.Killed()
	}
}

// Copy takes a copy as a backup tool would, while the drive is in use. PutBack needs the drive to be released.
func (d *Drive) Copy() (putBack func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	old := d.contents.PowerCut(d.newRandom())
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.contents = old
		d.applyFills()
	}
}

// Fill lets other files take all the free space of the file system.
func (d *Drive) Fill() (heal func()) {
	change := func(by int) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.fills += by
		d.applyFills()
	}
	change(1)
	return sync.OnceFunc(func() { change(-1) })
}

func (d *Drive) applyFills() { d.contents.SetOthers(int64(min(1, d.fills)) * driveBytes) }

// Rot turns one block that has been written into noise: data, journal or superblock.
func (d *Drive) Rot() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.written) > 0 {
		random := d.newRandom()
		extent := d.written[random.IntN(len(d.written))]
		d.contents.Spoil(device.Extent{Start: extent.Start + random.Int64N(max(1, extent.Blocks)), Blocks: 1})
	}
}
