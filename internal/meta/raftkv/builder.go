package raftkv

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// maxEntryBytes is well above a full batch that ends with the largest transaction.
const maxEntryBytes = 4 * kv.MaxTxnBytes

// A Builder makes a new store from a backup: a snapshot and the log after it.
// It is also a kv.Store, so that a restore can edit the state. Nothing is
// durable, and the directory holds no store, until Finish.
type Builder struct {
	mu sync.Mutex
	// files provides the log and the state machine. Raft is never started on it.
	files *Store
}

// NewBuilder begins an empty store. It must be closed. If the directory has a
// store already, the error wraps fs.ErrExist.
func NewBuilder(config Config) (*Builder, error) {
	// The node gets a random ID, so that a surviving node of the old cluster
	// cannot mistake it for a peer.
	dir, err := openDirectory(orSystemFiles(config.Files), config.Dir, "", raft.ServerID(rand.Text()))
	if err != nil {
		return nil, fmt.Errorf("creating a key-value store in %q: %w", config.Dir, err)
	}
	b := &Builder{files: newStore(config, dir)}
	err = fmt.Errorf("a key-value store in %q: %w", config.Dir, fs.ErrExist)
	if dir.fresh {
		err = b.files.openFiles(tuningOn(dir.files))
	}
	if err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

// Point returns how much of the log the state has.
func (b *Builder) Point() Point {
	b.mu.Lock()
	defer b.mu.Unlock()
	return Point{b.files.machine.applied.index, b.files.machine.applied.revision}
}

// Load replaces the state with a snapshot that Snapshot.Ship wrote. If the
// snapshot is damaged, nothing changes.
func (b *Builder) Load(snapshot io.Reader) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	m := b.files.machine
	if err := m.db.options.FS.MkdirAll(m.incomingDir, 0o700); err != nil {
		return err
	}
	return m.Restore(io.NopCloser(snapshot))
}

// Replay applies the entries that ShipLog wrote, skipping those that the state
// already has. It stops with no error at a gap or a truncated entry.
func (b *Builder) Replay(log io.Reader) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	in, header := bufio.NewReaderSize(log, streamBufferBytes), make([]byte, shippedHeaderBytes)
	var data []byte
	for {
		if _, err := io.ReadFull(in, header); err != nil {
			return ignoreEOF(err)
		}
		index, length := binary.BigEndian.Uint64(header), int(binary.BigEndian.Uint32(header[numberBytes:]))
		if length > maxEntryBytes {
			return corrupt("shipped entry %d has %d bytes", index, length)
		}
		data = slices.Grow(data[:0], length)[:length]
		if _, err := io.ReadFull(in, data); err != nil {
			return ignoreEOF(err)
		}
		if index > b.files.machine.applied.index+1 {
			return nil
		}
		if _, err := b.apply(index, data); err != nil {
			return err
		}
	}
}

func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil
	}
	return err
}

func (b *Builder) apply(index uint64, data []byte) ([]callResult, error) {
	if len(data) == 0 {
		data = encodeEntry(nil)
	}
	result := b.files.machine.Apply(&raft.Log{Index: index, Term: b.files.machine.applied.term, Data: data}).(applyResult)
	return result.results, result.err
}

// Read implements kv.Store.
func (b *Builder) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if err := errors.Join(query.Validate(), ctx.Err()); err != nil {
		return kv.Result{}, err
	}
	return b.files.machine.read(query)
}

// Commit implements kv.Store, except that nothing is durable until Finish.
func (b *Builder) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	if err := errors.Join(txn.Validate(), ctx.Err()); err != nil {
		return 0, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	results, err := b.apply(b.files.machine.applied.index+1, txn.Append(encodeEntry(nil)))
	if err != nil {
		return 0, err
	}
	return results[0].revision, results[0].err
}

// Clear deletes a span of keys, and all counters.
func (b *Builder) Clear(span kv.Span) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	db := b.files.machine.db
	defer b.files.machine.recordCache.reset(b.files.machine.applied.revision)
	lower, upper := spanBounds(span.Start, span.End)
	return errors.Join(db.DeleteRange(lower, upper, pebble.NoSync), db.DeleteRange([]byte{counterSpace}, []byte{counterSpace + 1}, pebble.NoSync))
}

// BeginIncarnation moves the revision and the Raft term forward to the first of
// a later incarnation. The outcome of every transaction that began earlier is
// then unknown.
func (b *Builder) BeginIncarnation(incarnation model.Incarnation) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	m, first := b.files.machine, incarnation.First()
	if first <= uint64(m.applied.revision) {
		return fmt.Errorf("the store is past the start of incarnation %d", incarnation)
	}
	// The index skips ahead, so that the log never starts at entry 1. A node that
	// joins is then sent a snapshot, which has the restored state.
	at := position{index: m.applied.index + 2, term: first, revision: kv.Revision(first), floor: kv.Revision(first)}
	return errors.Join(
		m.db.DeleteRange(outcomeKey(0), outcomeKey(math.MaxUint64), pebble.NoSync),
		m.db.Set([]byte{positionSpace}, at.encode(), pebble.NoSync),
		m.load())
}

// Finish makes the directory the store of a sole voter, which Open can start.
func (b *Builder) Finish() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.files
	at := s.machine.applied
	members := append(binary.BigEndian.AppendUint64(nil, at.index), raft.EncodeConfiguration(Config{}.initialMembers(s.self))...)
	err := errors.Join(
		s.machine.err(),
		s.machine.db.Set([]byte{memberSpace}, members, pebble.NoSync),
		s.machine.db.flush(),
		s.log.Set([]byte(identityMark), s.dir.identity()),
		s.log.SetUint64([]byte(termKey), at.term),
		s.log.raiseMark(installedMark, at.index),
		s.log.raiseMark(flushedMark, at.index),
		s.markVoted())
	if err != nil {
		return err
	}
	return s.dir.finishCreating()
}

// Close releases the directory. Unless the store was finished, it is erased.
func (b *Builder) Close() error {
	s := b.files
	s.cancel()
	err := s.closeFiles()
	if s.dir.fresh && !Exists(s.dir.path("")) {
		err = errors.Join(err, s.dir.abandon())
	}
	return errors.Join(err, s.dir.close())
}
