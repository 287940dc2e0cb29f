// Package keyring wraps the keys of encrypted objects and the secrets of issued
// keys.
//
// They are encrypted under a ring of random keys. The ring is one record of the
// catalog, and is itself encrypted under the master key. So rotating the master
// key rewrites one record, however many objects there are. A rotation also adds
// a generation to the ring, so that the old master key and an old copy of the
// catalog cannot decrypt anything newer.
//
//	ring:    | format: 1 | seal.Wrap of: generation 0: 32 | generation 1: 32 | … |
//	secret:  | generation, big-endian: 4 | seal.Wrap of the secret |
package keyring

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/base/seal"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	format          = 1
	ringPurpose     = "flatstore keyring"
	keyBytes        = 32
	generationBytes = 4
)

// ErrWrongMasterKey means that the ring was wrapped under some other master key.
var ErrWrongMasterKey = errors.New("the master key is not the one that this cluster's keys are wrapped under")

// A Ring is safe for concurrent use. It is made when the first secret is wrapped.
type Ring struct {
	catalog *catalog.Catalog
	// masters is the master key, and then the one that it replaces, if any.
	masters [][]byte
	last    atomic.Pointer[opened]
}

type opened struct {
	record, keys []byte
	// outdated means that only the previous master key could decrypt the ring.
	outdated bool
}

func (o *opened) generations() uint32 { return uint32(len(o.keys) / keyBytes) }

func (o *opened) key(generation uint32) []byte { return o.keys[generation*keyBytes:][:keyBytes] }

// New returns the ring that is stored in a catalog. previous, unless it is
// empty, is an earlier master key that may still wrap the ring until Rotate.
func New(names *catalog.Catalog, master, previous string) *Ring {
	r := &Ring{catalog: names, masters: [][]byte{[]byte(master)}}
	if previous != "" {
		r.masters = append(r.masters, []byte(previous))
	}
	return r
}

// Wrap encrypts a secret under the newest generation. Unwrap needs the same purpose.
func (r *Ring) Wrap(ctx context.Context, purpose string, secret []byte) ([]byte, error) {
	ring, err := r.load(ctx)
	if err == nil && ring == nil {
		ring, err = r.update(ctx, func(ring *opened) bool { return ring == nil })
	}
	if err != nil {
		return nil, err
	}
	generation := ring.generations() - 1
	wrapped, err := seal.Wrap(ring.key(generation), purpose, secret)
	return append(binary.BigEndian.AppendUint32(nil, generation), wrapped...), err
}

// Unwrap decrypts what Wrap returned.
func (r *Ring) Unwrap(ctx context.Context, purpose string, wrapped []byte) (secret []byte, err error) {
	if len(wrapped) < generationBytes {
		return nil, seal.ErrForged
	}
	generation, ring := binary.BigEndian.Uint32(wrapped), r.last.Load()
	if ring == nil || generation >= ring.generations() {
		if ring, err = r.load(ctx); err != nil {
			return nil, err
		}
	}
	if ring == nil || generation >= ring.generations() {
		return nil, fmt.Errorf("the keyring has no generation %d: %w", generation, seal.ErrForged)
	}
	if [keyBytes]byte(ring.key(generation)) == [keyBytes]byte{} {
		return nil, fmt.Errorf("it was wrapped under a master key that has been given up: %w", ErrWrongMasterKey)
	}
	return seal.Unwrap(ring.key(generation), purpose, wrapped[generationBytes:])
}

// State is what an operator may know of the ring.
type State struct {
	// Generations is 0 until something has been wrapped.
	Generations int
	// Outdated says that the ring is still under the previous master key.
	Outdated bool
}

// State opens the ring, and so tells whether the master key is right.
func (r *Ring) State(ctx context.Context) (State, error) {
	ring, err := r.load(ctx)
	if err != nil || ring == nil {
		return State{}, err
	}
	return State{Generations: int(ring.generations()), Outdated: ring.outdated}, nil
}

// Rotate adds a generation, and wraps the ring under the master key. The previous one then opens nothing.
func (r *Ring) Rotate(ctx context.Context) (State, error) {
	ring, err := r.update(ctx, func(*opened) bool { return true })
	if err != nil {
		return State{}, err
	}
	return State{Generations: int(ring.generations())}, nil
}

// ErrNotLost means that Reset was refused, because the master key does open the
// ring.
var ErrNotLost = errors.New("the master key is not wrong, so there is nothing to give up")

// Reset replaces a ring that neither master key opens. All that it wrapped
// stays unreadable for good. Its generations are kept as zeros, so that no
// generation number is used twice.
func (r *Ring) Reset(ctx context.Context) (State, error) {
	err := r.catalog.UpdateKeyring(ctx, func(record []byte) ([]byte, error) {
		if _, err := r.open(record); !errors.Is(err, ErrWrongMasterKey) {
			return nil, cmp.Or(err, ErrNotLost)
		}
		return r.seal(make([]byte, max(0, len(record)-1-seal.WrapOverhead)/keyBytes*keyBytes))
	})
	if err != nil {
		return State{}, err
	}
	return r.State(ctx)
}

// seal returns the record of a ring that has one more generation than keys.
func (r *Ring) seal(keys []byte) ([]byte, error) {
	keys = append(bytes.Clone(keys), make([]byte, keyBytes)...)
	rand.Read(keys[len(keys)-keyBytes:])
	wrapped, err := seal.Wrap(r.masters[0], ringPurpose, keys)
	return append([]byte{format}, wrapped...), err
}

// update adds a generation if wanted says so, and returns the ring.
func (r *Ring) update(ctx context.Context, wanted func(*opened) bool) (*opened, error) {
	err := r.catalog.UpdateKeyring(ctx, func(record []byte) ([]byte, error) {
		ring, err := r.open(record)
		if err != nil || !wanted(ring) {
			return nil, err
		}
		if ring == nil {
			return r.seal(nil)
		}
		return r.seal(ring.keys)
	})
	if err != nil {
		return nil, err
	}
	return r.load(ctx)
}

// load returns the ring as it is now, or nil if there is none.
func (r *Ring) load(ctx context.Context) (*opened, error) {
	record, err := r.catalog.Keyring(ctx)
	if err != nil {
		return nil, err
	}
	if last := r.last.Load(); last != nil && bytes.Equal(last.record, record) {
		return last, nil
	}
	ring, err := r.open(record)
	if ring != nil {
		r.last.Store(ring)
	}
	return ring, err
}

func (r *Ring) open(record []byte) (*opened, error) {
	if len(record) == 0 {
		return nil, nil
	}
	if record[0] != format {
		return nil, fmt.Errorf("the keyring has format %d, and this version knows %d", record[0], format)
	}
	for i, master := range r.masters {
		keys, err := seal.Unwrap(master, ringPurpose, record[1:])
		if err == nil {
			return &opened{record: record, keys: keys, outdated: i > 0}, nil
		} else if !errors.Is(err, seal.ErrForged) {
			return nil, err
		}
	}
	return nil, ErrWrongMasterKey
}
