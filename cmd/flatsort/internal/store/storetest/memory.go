// Package storetest is a store in memory, with tracts of any size, for tests.
package storetest

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"sync"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// A Call is about to be made on a blob with so many replicas.
type Call struct {
	Method   string
	Replicas int
}

// Memory is a store.Store. Its copies share their blobs.
type Memory struct {
	// Before, if set, can delay or fail each call but Delete.
	Before func(context.Context, Call) error

	tractBytes int
	mu         *sync.Mutex
	blobs      map[string]*contents
}

type contents struct {
	replicas int
	data     []byte
}

// New returns an empty store.
func New(tractBytes int) Memory {
	return Memory{tractBytes: tractBytes, mu: new(sync.Mutex), blobs: map[string]*contents{}}
}

// Put adds a blob and returns its GUID.
func (m Memory) Put(data []byte) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	guid := m.NewGUID()
	m.blobs[guid] = &contents{data: slices.Clone(data)}
	return guid
}

// Get returns a copy of a blob, which must exist.
func (m Memory) Get(guid string) []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.blobs[guid].data)
}

// GUIDs lists the blobs.
func (m Memory) GUIDs() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.blobs))
}

// TractBytes implements store.Store.
func (m Memory) TractBytes() int { return m.tractBytes }

// SimultaneousLimit implements store.Store.
func (Memory) SimultaneousLimit() int { return 4 }

// NewGUID implements store.Store.
func (Memory) NewGUID() string { return rand.Text() }

// Create implements store.Store.
func (m Memory) Create(ctx context.Context, guid string, replicas int) (store.Blob, error) {
	b := blob{m, &contents{replicas: replicas}}
	return b, b.do(ctx, "Create", func() error {
		if m.blobs[guid] != nil {
			return fs.ErrExist
		}
		m.blobs[guid] = b.contents
		return nil
	})
}

// Open implements store.Store.
func (m Memory) Open(_ context.Context, guid string) (store.Blob, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.blobs[guid] == nil {
		return nil, fs.ErrNotExist
	}
	return blob{m, m.blobs[guid]}, nil
}

// Delete implements store.Store.
func (m Memory) Delete(ctx context.Context, guid string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.blobs, guid)
	return nil
}

type blob struct {
	store Memory
	*contents
}

func (b blob) do(ctx context.Context, method string, locked func() error) error {
	if b.store.Before != nil {
		if err := b.store.Before(ctx, Call{method, b.replicas}); err != nil {
			return err
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	b.store.mu.Lock()
	defer b.store.mu.Unlock()
	return locked()
}

func (b blob) Size(ctx context.Context) (int64, error) { return b.grow(ctx, "Size", 0) }

func (b blob) Extend(ctx context.Context, bytes int64) (int64, error) {
	return b.grow(ctx, "Extend", bytes)
}

func (b blob) grow(ctx context.Context, method string, bytes int64) (before int64, err error) {
	err = b.do(ctx, method, func() error {
		before = int64(len(b.data))
		b.data = append(b.data, make([]byte, bytes)...)
		return nil
	})
	return before, err
}

func (b blob) ReadAt(ctx context.Context, buf []byte, offset int64) error {
	return b.do(ctx, "ReadAt", func() error {
		if int(offset)+len(buf) > len(b.data) {
			return io.ErrUnexpectedEOF
		}
		copy(buf, b.data[offset:])
		return nil
	})
}

func (b blob) WriteTract(ctx context.Context, tract int64, data []byte) error {
	return b.do(ctx, "WriteTract", func() error {
		offset := int(tract) * b.store.tractBytes
		if len(data) > b.store.tractBytes || offset+len(data) > len(b.data) {
			return fmt.Errorf("%d bytes do not fit tract %d", len(data), tract)
		}
		copy(b.data[offset:], data)
		return nil
	})
}

func (blob) Close() error { return nil }
