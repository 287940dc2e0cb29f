package raftkv

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

const (
	// maxCachedRecordBytes is the longest record that is cached. A query for more than
	// maxCachedQueryKeys keys bypasses the cache.
	maxCachedRecordBytes, maxCachedQueryKeys = 4 << 10, 256
)

// A recordCache holds the keys and counters that were last written or read,
// including absent ones. A lookup in Pebble costs ten times as much, and most
// requests look up the same keys several times.
//
// It is never stale. An entry's changes enter the cache, all at once, before
// they enter Pebble, and nothing is evicted until Pebble has them. So for a key
// that is not cached, a cursor opened under the lock reads the record as of the
// cache's revision, whether or not Pebble has caught up.
type recordCache struct {
	mu sync.RWMutex
	// revision is 0 while the state is being replaced.
	revision kv.Revision
	// ahead is set while the cache has changes that Pebble lacks, and is closed
	// when Pebble has them.
	ahead chan struct{}

	// When young is full, old is evicted and young takes its place. turns counts
	// those rotations.
	young, old generation
	rotations  int
	seed       maphash.Seed
	limitBytes int
}

// A generation is half of the cache. It has no pointers for the garbage
// collector to follow: index maps a key's hash to an offset in data, which has
//
//	| key length: 2 | record length: 2 | key | record |
//
// An absent key has an empty record. A record that is too long to cache is
// stored with an empty key, so that looking it up gives cacheUnsure.
type generation struct {
	index map[uint64]uint32
	data  []byte
}

// A cacheResult is the result of looking a key up in the cache.
type cacheResult uint8

const (
	// cacheMiss means that the key is not cached, so Pebble is up to date for it.
	cacheMiss cacheResult = iota
	cacheHit
	// cacheUnsure means that the key may have a change that Pebble lacks: its
	// record is too long to cache, or another key has the same hash.
	cacheUnsure
)

// reset forgets everything.
func (r *recordCache) reset(revision kv.Revision) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.revision, r.young, r.old, r.seed = revision, generation{}, generation{}, maphash.MakeSeed()
	r.rotations++
}

// lookUp looks a key up. The caller must hold r.mu, and the record is valid
// only while it does.
func (r *recordCache) lookUp(key []byte) ([]byte, cacheResult) {
	hash := maphash.Bytes(r.seed, key)
	for _, g := range [...]*generation{&r.young, &r.old} {
		if at, found := g.index[hash]; found {
			item := g.data[at:]
			keyEnd := 4 + int(binary.LittleEndian.Uint16(item))
			if !bytes.Equal(item[4:keyEnd], key) {
				return nil, cacheUnsure
			}
			return item[keyEnd:][:binary.LittleEndian.Uint16(item[2:])], cacheHit
		}
	}
	return nil, cacheMiss
}

func (r *recordCache) put(key, record []byte) {
	g := &r.young
	if g.index == nil {
		g.index = map[uint64]uint32{}
	}
	g.index[maphash.Bytes(r.seed, key)] = uint32(len(g.data))
	if len(record) > maxCachedRecordBytes {
		key, record = nil, nil
	}
	g.data = binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(g.data, uint16(len(key))), uint16(len(record)))
	g.data = append(append(g.data, key...), record...)
}

func (r *recordCache) rotateIfFull() {
	if len(r.young.data) >= r.limitBytes && r.ahead == nil {
		clear(r.old.index)
		r.young, r.old = generation{r.old.index, r.old.data[:0]}, r.young
		if cap(r.young.data) > 2*r.limitBytes {
			r.young = generation{}
		}
		r.rotations++
	}
}

// advance caches a batch's changes, and then calls commit to write the batch to
// Pebble.
func (r *recordCache) advance(batch *pebble.Batch, revision kv.Revision, commit func() error) error {
	caughtUp := make(chan struct{})
	defer close(caughtUp)
	r.mu.Lock()
	r.rotateIfFull()
	r.revision, r.ahead = revision, caughtUp
	changes := batch.Reader()
	_, key, record, more, err := changes.Next()
	for ; more; _, key, record, more, err = changes.Next() {
		if key[0] == keySpace || key[0] == counterSpace {
			r.put(key, record)
		}
	}
	r.mu.Unlock()

	if err == nil {
		err = commit()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ahead = nil
	if err != nil {
		r.revision = 0
	}
	return err
}

// awaitPebble returns once Pebble has every change that the cache has served.
func (r *recordCache) awaitPebble() {
	r.mu.RLock()
	ahead := r.ahead
	r.mu.RUnlock()
	if ahead != nil {
		<-ahead
	}
}

// addIfCurrent caches a record that was read from Pebble when r.turns was turn. A
// write since then would have cached the key, unless a rotation has evicted it
// again. So the record is current if the key is still a miss and there has been
// no rotation.
func (r *recordCache) addIfCurrent(rotation int, key, record []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, known := r.lookUp(key); known == cacheMiss && r.rotations == rotation && len(record) <= maxCachedRecordBytes {
		r.put(key, record)
		r.rotateIfFull()
	}
}
