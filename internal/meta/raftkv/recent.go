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
	// maxRecentBytes is the longest record that is kept, and maxRecentKeys the largest query that looks.
	maxRecentBytes, maxRecentKeys = 4 << 10, 256
)

// recent has the keys and counters that were last written or read, absent ones too. A
// lookup in Pebble costs ten times as much, and most requests make several of the same.
//
// It is exact, not merely fresh. An entry's changes enter it, all at once, before they
// enter Pebble, and none leaves until they have. So for a key that is not here, a cursor
// opened under the lock has the record of this revision, whether Pebble has caught up or not.
type recent struct {
	mu sync.RWMutex
	// revision is 0 while the state is being replaced.
	revision kv.Revision
	// ahead, unless it is nil, is closed when Pebble has caught up.
	ahead chan struct{}

	// When young is full, old is forgotten. Turns counts that.
	young, old generation
	turns      int
	seed       maphash.Seed
	limitBytes int
}

// A generation has no pointers for the garbage collector to follow. It indexes, by the hash of the key:
//
//	| key length: 2 | record length: 2 | key | record |
//
// An absent key has an empty record. One whose record is too long has no key either.
type generation struct {
	index map[uint64]uint32
	data  []byte
}

// A recollection is what is known of a key.
type recollection uint8

const (
	// forgotten keys are not among the changes that Pebble may lack.
	forgotten recollection = iota
	remembered
	// obscured keys may be: their record is too long, or another key has their hash.
	obscured
)

// reset forgets everything.
func (r *recent) reset(revision kv.Revision) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.revision, r.young, r.old, r.seed = revision, generation{}, generation{}, maphash.MakeSeed()
	r.turns++
}

// recall needs the lock, and its record is valid while that is held.
func (r *recent) recall(key []byte) ([]byte, recollection) {
	hash := maphash.Bytes(r.seed, key)
	for _, g := range [...]*generation{&r.young, &r.old} {
		if at, found := g.index[hash]; found {
			item := g.data[at:]
			keyEnd := 4 + int(binary.LittleEndian.Uint16(item))
			if !bytes.Equal(item[4:keyEnd], key) {
				return nil, obscured
			}
			return item[keyEnd:][:binary.LittleEndian.Uint16(item[2:])], remembered
		}
	}
	return nil, forgotten
}

func (r *recent) put(key, record []byte) {
	g := &r.young
	if g.index == nil {
		g.index = map[uint64]uint32{}
	}
	g.index[maphash.Bytes(r.seed, key)] = uint32(len(g.data))
	if len(record) > maxRecentBytes {
		key, record = nil, nil
	}
	g.data = binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(g.data, uint16(len(key))), uint16(len(record)))
	g.data = append(append(g.data, key...), record...)
}

func (r *recent) turnIfFull() {
	if len(r.young.data) >= r.limitBytes && r.ahead == nil {
		clear(r.old.index)
		r.young, r.old = generation{r.old.index, r.old.data[:0]}, r.young
		if cap(r.young.data) > 2*r.limitBytes {
			r.young = generation{}
		}
		r.turns++
	}
}

// advance takes in a batch, and then has commit give it to Pebble.
func (r *recent) advance(batch *pebble.Batch, revision kv.Revision, commit func() error) error {
	caughtUp := make(chan struct{})
	defer close(caughtUp)
	r.mu.Lock()
	r.turnIfFull()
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

// awaitPebble returns once Pebble has all that any reader has been shown.
func (r *recent) awaitPebble() {
	r.mu.RLock()
	ahead := r.ahead
	r.mu.RUnlock()
	if ahead != nil {
		<-ahead
	}
}

// learn keeps a record that was read from Pebble in some turn. Had the key been written
// since, it would be here, unless that has been forgotten again.
func (r *recent) learn(turn int, key, record []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, known := r.recall(key); known == forgotten && r.turns == turn && len(record) <= maxRecentBytes {
		r.put(key, record)
		r.turnIfFull()
	}
}
