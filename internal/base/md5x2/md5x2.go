// Package md5x2 computes the MD5 of uploads in the background. S3's ETag needs
// MD5, and it is the slowest step of an upload.
//
// crypto/md5 hashes one stream at a time. Each step of MD5 needs the result of the step before, so
// one stream leaves most of a core idle. On amd64 this package's assembly interleaves two uploads
// on one core, so half of the cores hash about as much as all of them would with crypto/md5 (see
// BenchmarkPair). A single upload, and every upload on other processors, goes through crypto/md5.
package md5x2

import (
	"crypto/md5"
	"hash"
	"sync"
)

// A source that gets maxBacklog pieces ahead of its digest waits until it is only
// minBacklog ahead. Waking it for every piece would cost the worker a tenth of its time.
const minBacklog, maxBacklog = 8, 24

// A Pool shares some cores among digests. It is safe for concurrent use.
type Pool struct {
	mu sync.Mutex
	// idle is how many more workers may start.
	idle int
	// ready has the digests with pieces that no worker has taken.
	ready []*Digest
}

// NewPool returns a pool for a machine with the given number of cores. Where one
// core can hash two streams, the pool uses only half of the cores.
func NewPool(cores int) *Pool { return &Pool{idle: (cores + lanes - 1) / lanes} }

// A Digest is the MD5 of one stream. It has one caller at a time.
type Digest struct {
	pool *Pool
	hash hash.Hash
	// pieces, under the pool's lock, are yet to be hashed. The first may be with a worker.
	pieces []piece
	// caughtUp is not nil while the source waits.
	caughtUp chan struct{}
	pending  sync.WaitGroup
}

type piece struct {
	data []byte
	done *sync.WaitGroup
}

// New returns an empty digest.
func (p *Pool) New() *Digest { return &Digest{pool: p, hash: md5.New()} }

// Write hashes data at once.
func (d *Digest) Write(data []byte) (int, error) {
	d.pending.Wait()
	return d.hash.Write(data)
}

// Add hashes data in the background. It must stay as it is until done has been waited for.
func (d *Digest) Add(data []byte, done *sync.WaitGroup) {
	done.Add(1)
	d.pending.Add(1)
	if caughtUp := d.pool.enqueue(d, piece{data, done}); caughtUp != nil {
		<-caughtUp
	}
}

// Sum returns the MD5 of all that was written or added.
func (d *Digest) Sum() (sum [md5.Size]byte) {
	d.pending.Wait()
	d.hash.Sum(sum[:0])
	return sum
}

func (p *Pool) enqueue(d *Digest, next piece) (caughtUp chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	d.pieces = append(d.pieces, next)
	switch len(d.pieces) {
	case 1:
		p.ready = append(p.ready, d)
		if p.idle > 0 {
			p.idle--
			go p.work()
		}
	case maxBacklog:
		d.caughtUp = make(chan struct{})
	}
	return d.caughtUp
}

// A turn is the next piece of one digest, which a worker is to hash.
type turn struct {
	*Digest
	piece
}

func (p *Pool) work() {
	for turns := p.exchange(nil); len(turns) > 0; turns = p.exchange(turns) {
		if len(turns) == 2 {
			writeBoth(turns[0].hash, turns[1].hash, turns[0].data, turns[1].data)
		} else {
			turns[0].hash.Write(turns[0].data)
		}
	}
}

// exchange marks the served turns as done, and returns up to two more. If it returns none, the worker must end.
func (p *Pool) exchange(served []turn) []turn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, t := range served {
		t.pieces = t.pieces[1:]
		if len(t.pieces) > 0 {
			p.ready = append(p.ready, t.Digest)
		}
		if t.caughtUp != nil && len(t.pieces) <= minBacklog {
			close(t.caughtUp)
			t.caughtUp = nil
		}
		t.done.Done()
		t.pending.Done()
	}
	next := served[:0]
	for ; len(next) < lanes && len(p.ready) > 0; p.ready = p.ready[1:] {
		next = append(next, turn{p.ready[0], p.ready[0].pieces[0]})
	}
	if len(next) == 0 {
		p.idle++
	}
	return next
}
