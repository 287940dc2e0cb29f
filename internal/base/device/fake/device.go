// Package fake is a device in memory that loses power, fails and fills up on request.
package fake

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
)

const sectorBytes = 512

// A Kind is a kind of I/O.
type Kind string

// The kinds are the methods of device.Device.
const (
	Read    Kind = "read"
	Write   Kind = "write"
	Flush   Kind = "flush"
	Reserve Kind = "reserve"
	Punch   Kind = "punch"
)

// An IO is one call to a device. A flush has no extent.
type IO struct {
	Kind Kind
	device.Extent
}

// A block never changes once it is in an image. Nil is a hole.
type block = *[device.BlockBytes]byte

type image struct {
	blocks    map[int64]block
	sizeBytes int64
}

func (m *image) clone() image { return image{maps.Clone(m.blocks), m.sizeBytes} }

// A change is an unflushed write to one block.
type change struct {
	number int64
	data   block
}

// A Device implements device.Device. It panics at I/O that a real one would refuse.
type Device struct {
	mu sync.Mutex
	// systemBytes is the size of the file system, or 0 for a block device.
	// othersBytes is what other files take of it.
	systemBytes, othersBytes int64
	current, durable         image
	unflushed                []change
	zeros                    block
	hook                     func(IO) error
}

// NewBlockDevice returns a blank device of a fixed size.
func NewBlockDevice(sizeBytes int64) *Device {
	return newDevice(0, image{map[int64]block{}, sizeBytes})
}

// NewFile returns an empty file, alone on a file system of the given size.
func NewFile(systemBytes int64) *Device { return newDevice(systemBytes, image{map[int64]block{}, 0}) }

func newDevice(systemBytes int64, contents image) *Device {
	return &Device{systemBytes: systemBytes, current: contents, durable: contents.clone(), zeros: new([device.BlockBytes]byte)}
}

// Intercept has hook called, with no lock held, before each I/O. If it returns
// an error so does the I/O: a write after storing its first half, and a flush
// after dropping all that was unflushed.
func (d *Device) Intercept(hook func(IO) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hook = hook
}

// begin returns with the lock held.
func (d *Device) begin(kind Kind, offset, length int64) (e device.Extent, err error) {
	e = device.Extent{Start: offset / device.BlockBytes, Blocks: length / device.BlockBytes}
	d.mu.Lock()
	hook, beyond := d.hook, d.systemBytes == 0 && offset+length > d.current.sizeBytes
	d.mu.Unlock()
	if e.Offset() != offset || e.Bytes() != length || offset < 0 || beyond {
		panic(fmt.Sprintf("fake: %s of %d bytes at %d", kind, length, offset))
	}
	if hook != nil {
		err = hook(IO{kind, e})
	}
	d.mu.Lock()
	return e, err
}

func mustAlign(p []byte) {
	if !buffer.IsAligned(p) || len(p)%device.BlockBytes != 0 {
		panic("fake: unaligned buffer")
	}
}

// Read implements device.Device.
func (d *Device) Read(p []byte, offset int64) error {
	mustAlign(p)
	e, err := d.begin(Read, offset, int64(len(p)))
	defer d.mu.Unlock()
	for i := int64(0); i < e.Blocks && err == nil; i++ {
		copy(p[i*device.BlockBytes:], d.orZeros(d.current.blocks[e.Start+i])[:])
	}
	return err
}

// ReadCached implements device.Device, with no cache.
func (d *Device) ReadCached(p []byte, offset int64) error { return d.Read(p, offset) }

func (d *Device) orZeros(b block) block {
	if b == nil {
		return d.zeros
	}
	return b
}

// Write implements device.Device.
func (d *Device) Write(pieces [][]byte, offset int64) error {
	for _, piece := range pieces {
		mustAlign(piece)
	}
	data := slices.Concat(pieces...)
	e, err := d.begin(Write, offset, int64(len(data)))
	defer d.mu.Unlock()
	if err != nil {
		e.Blocks /= 2
	}
	for i := range e.Blocks {
		if err := d.store(e.Start+i, block(data[i*device.BlockBytes:])); err != nil {
			return err
		}
	}
	return err
}

func (d *Device) store(number int64, data block) error {
	if d.systemBytes > 0 && d.current.blocks[number] == nil && d.availableBytes() < device.BlockBytes {
		return fmt.Errorf("fake file system: %w", base.ErrFull)
	}
	d.unflushed = append(d.unflushed, change{number, data})
	d.current.apply(change{number, data})
	return nil
}

func (m *image) apply(c change) {
	if c.data == nil {
		delete(m.blocks, c.number)
		return
	}
	m.blocks[c.number] = c.data
	m.sizeBytes = max(m.sizeBytes, (c.number+1)*device.BlockBytes)
}

// Flush implements device.Device.
func (d *Device) Flush() error {
	_, err := d.begin(Flush, 0, 0)
	defer d.mu.Unlock()
	for _, c := range d.unflushed {
		switch {
		case err == nil:
			d.durable.apply(c)
		case c.data != nil:
			d.current.apply(change{c.number, d.orZeros(d.durable.blocks[c.number])})
		}
	}
	d.unflushed = nil
	return err
}

// Reserve implements device.Device.
func (d *Device) Reserve(offset, length int64) error {
	e, err := d.begin(Reserve, offset, length)
	defer d.mu.Unlock()
	for number := e.Start; number < e.End() && err == nil && d.systemBytes > 0; number++ {
		if d.current.blocks[number] == nil {
			err = d.store(number, d.zeros)
		}
	}
	return err
}

// Punch implements device.Device.
func (d *Device) Punch(offset, length int64) error {
	e, err := d.begin(Punch, offset, length)
	defer d.mu.Unlock()
	for number := e.Start; number < e.End() && err == nil; number++ {
		d.unflushed = append(d.unflushed, change{number, nil})
		delete(d.current.blocks, number)
	}
	return err
}

// Info implements device.Device.
func (d *Device) Info() (device.Info, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.systemBytes == 0 {
		return device.Info{SizeBytes: d.current.sizeBytes}, nil
	}
	return device.Info{
		SizeBytes: d.current.sizeBytes, IsFile: true, AllocatedBytes: int64(len(d.current.blocks)) * device.BlockBytes,
		TotalBytes: d.systemBytes, AvailableBytes: d.availableBytes(),
	}, nil
}

func (d *Device) availableBytes() int64 {
	return max(0, d.systemBytes-d.othersBytes-int64(len(d.current.blocks))*device.BlockBytes)
}

// Close does nothing, so the device can be opened again.
func (d *Device) Close() error { return nil }

// SetOthers says how much of the file system other files take.
func (d *Device) SetOthers(sizeBytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.othersBytes = sizeBytes
}

// Resize changes the device's size, durably.
func (d *Device) Resize(sizeBytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, m := range []*image{&d.current, &d.durable} {
		m.sizeBytes = sizeBytes
		maps.DeleteFunc(m.blocks, func(number int64, _ block) bool { return number*device.BlockBytes >= sizeBytes })
	}
}

// Spoil writes noise over an extent, durably.
func (d *Device) Spoil(e device.Extent) {
	d.mu.Lock()
	defer d.mu.Unlock()
	source := rand.NewChaCha8([32]byte{byte(e.Start)})
	for number := e.Start; number < e.End(); number++ {
		noise := new([device.BlockBytes]byte)
		_, _ = source.Read(noise[:]) // It never fails.
		d.current.apply(change{number, noise})
		d.durable.apply(change{number, noise})
	}
}
