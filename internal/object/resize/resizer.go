// Package resize makes smaller, upright copies of pictures, within a bound on memory.
//
// An original is read twice and never held. The first reading decodes nothing: it
// finds the picture's size and orientation, and what its decoder will allocate. That
// much is taken from a budget, all at once, and only then does the second reading decode.
package resize

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"image"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// The defaults of a Config, and the range of its memory.
const (
	DefaultMemoryBytes = 160 << 20
	DefaultCacheBytes  = 32 << 20
	MinMemoryBytes     = 8 << 20
	MaxMemoryBytes     = 1 << 40
)

// garbageShare is the divisor of the budget that gives how much garbage may await collection.
const garbageShare = 8

// The text of an error that wraps one of these is fit for clients.
var (
	// ErrNotImage means that the original is of no known format, or damaged. No Spec would do better.
	ErrNotImage = errors.New("the object is not an image that can be resized")
	// ErrTooLarge means that the work is past a limit, however idle the Resizer is.
	ErrTooLarge = errors.New("the image is too large to resize")
	// ErrBusy means that no worker, or not enough memory, came free in time.
	ErrBusy = errors.New("too many images are being resized")
)

// Config describes a Resizer.
type Config struct {
	// MemoryBytes is the most that one image may need. Zero is DefaultMemoryBytes.
	MemoryBytes int64
	// CacheBytes is how much of the results the caller means to keep. The work under
	// way and the results that have not been released stay within the sum of the two.
	CacheBytes int64
	// Workers is how many images are worked on at once. Zero is half the cores, and at least 2.
	Workers int
}

// Check returns what is wrong with the configuration.
func (c Config) Check() error {
	switch {
	case c.MemoryBytes != 0 && c.MemoryBytes < MinMemoryBytes || c.MemoryBytes > MaxMemoryBytes:
		return fmt.Errorf("the memory for resizing is %d bytes, and must be from 8 MiB to 1 TiB", c.MemoryBytes)
	case c.CacheBytes < 0 || c.CacheBytes > MaxMemoryBytes:
		return fmt.Errorf("the cache of resized images is %d bytes, and must be from 0 to 1 TiB", c.CacheBytes)
	case c.Workers < 0:
		return errors.New("the number of workers for resizing is negative")
	}
	return nil
}

// A Resizer is safe for concurrent use.
type Resizer struct {
	memoryBytes     int64
	workers, memory *semaphore.Weighted
	garbageBytes    atomic.Int64
}

// New returns a Resizer. It allocates nothing until it is used.
func New(config Config) *Resizer {
	memoryBytes := cmp.Or(config.MemoryBytes, DefaultMemoryBytes)
	cores := min(runtime.NumCPU(), runtime.GOMAXPROCS(0))
	return &Resizer{
		memoryBytes: memoryBytes,
		workers:     semaphore.NewWeighted(int64(cmp.Or(config.Workers, max(2, cores/2)))),
		memory:      semaphore.NewWeighted(memoryBytes + config.CacheBytes),
	}
}

// Resize returns the original as spec asks, which must be valid. It waits for a worker
// and for memory until startBy. The result counts against the budget until it is released.
func (r *Resizer) Resize(ctx context.Context, original Original, spec Spec, startBy time.Time) (result []byte, err error) {
	if original.Bytes > maxOriginalBytes {
		return nil, fmt.Errorf("%w: it has %d bytes, and the limit is %d MiB", ErrTooLarge, original.Bytes, maxOriginalBytes>>20)
	}
	if err := acquire(ctx, r.workers, 1, startBy); err != nil {
		return nil, err
	}
	defer r.workers.Release(1)
	found, err := read(ctx, original, inspect)
	if err != nil {
		return nil, err
	}
	p := newPlan(found, spec)
	needed := found.decodeBytes + p.memoryBytes()
	if needed > r.memoryBytes {
		return nil, fmt.Errorf("%w: its %dx%d pixels would take %d MiB of memory, and the limit is %d MiB",
			ErrTooLarge, found.size.X, found.size.Y, (needed+1<<20-1)>>20, r.memoryBytes>>20)
	}
	reserved := min(needed+found.unforeseenBytes, r.memoryBytes)
	if err := acquire(ctx, r.memory, reserved, startBy); err != nil {
		return nil, err
	}
	defer func() {
		r.collect(needed)
		r.memory.Release(reserved - int64(cap(result)))
	}()
	return render(ctx, original, found, p)
}

// Release gives back the memory of a result, once nothing uses it.
func (r *Resizer) Release(result []byte) { r.memory.Release(int64(cap(result))) }

func render(ctx context.Context, original Original, found header, p plan) ([]byte, error) {
	decoded, err := read(ctx, original, found.decode)
	if err != nil {
		return nil, err
	}
	picture := image.NewRGBA(image.Rectangle{Max: p.orientation.turn(p.scaled)})
	if err := scale(ctx, decoded, p.crop, p.scaled, p.orientation.writerTo(picture)); err != nil {
		return nil, err
	}
	return p.format.encode(picture)
}

func acquire(ctx context.Context, from *semaphore.Weighted, amount int64, by time.Time) error {
	if from.TryAcquire(amount) {
		return nil
	}
	waiting, cancel := context.WithDeadline(ctx, by)
	defer cancel()
	if from.Acquire(waiting, amount) != nil {
		return cmp.Or(ctx.Err(), ErrBusy)
	}
	return nil
}

// collect runs the garbage collector, so that memory is really free before the budget counts it as free. The
// decoders allocate afresh for each picture, and left alone the collector would let the heap double first.
func (r *Resizer) collect(bytes int64) {
	if r.garbageBytes.Add(bytes) >= r.memoryBytes/garbageShare {
		r.garbageBytes.Store(0)
		runtime.GC()
	}
}
