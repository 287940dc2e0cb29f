package raftkv

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// The log is shipped as its entries, end to end. Big-endian:
//
//	| index: 8 | length: 4 | data |
//
// Raft's own entries have no data. They are there to show that none is missing.
const shippedHeaderBytes = 12

// ErrLogCut means that an entry has been compacted away, or cannot be read.
var ErrLogCut = errors.New("the log has been cut")

// A Point is a place in the log.
type Point struct {
	Index uint64
	// Revision is that of the state after that entry.
	Revision kv.Revision
}

// Applied returns a point after every commit that returned before the call.
func (s *Store) Applied(ctx context.Context) (Point, error) {
	if _, err := s.Read(ctx, kv.Query{}); err != nil {
		return Point{}, err
	}
	if err := s.enter(); err != nil {
		return Point{}, err
	}
	defer s.leave()
	at, err := fromDisk(s, s.machine.db.position)
	return Point{at.index, at.revision}, err
}

// A Snapshot is a consistent view of the state. Store.Close waits until it is
// closed.
type Snapshot struct {
	Point
	store  *Store
	cursor cursor
}

// OpenSnapshot returns a state with every commit that returned before the call.
func (s *Store) OpenSnapshot(ctx context.Context) (_ *Snapshot, err error) {
	if _, err := s.Read(ctx, kv.Query{}); err != nil {
		return nil, err
	}
	if err := s.enter(); err != nil {
		return nil, err
	}
	snapshot := &Snapshot{store: s}
	if snapshot.cursor, err = newCursor(s.machine.db); err != nil {
		s.leave()
		return nil, err
	}
	at, err := snapshot.cursor.position()
	if err != nil {
		return nil, errors.Join(err, snapshot.Close())
	}
	snapshot.Point = Point{at.index, at.revision}
	return snapshot, nil
}

// Ship writes the state, for Builder.Load.
func (s *Snapshot) Ship(out io.Writer) error { return writeStream(out, s.cursor.Iterator) }

// Close releases the state.
func (s *Snapshot) Close() error {
	defer s.store.leave()
	return s.cursor.Close()
}

// ShipLog writes the entries after one index and up to another, which has been
// applied, for Builder.Replay.
func (s *Store) ShipLog(out io.Writer, after, upTo uint64) error {
	header := make([]byte, shippedHeaderBytes)
	for index := after + 1; index <= upTo; index++ {
		data, err := s.command(index)
		if err != nil {
			return err
		}
		binary.BigEndian.PutUint64(header, index)
		binary.BigEndian.PutUint32(header[numberBytes:], uint32(len(data)))
		if _, err := out.Write(header); err != nil {
			return err
		}
		if _, err := out.Write(data); err != nil {
			return err
		}
	}
	return nil
}

// command returns the data of an entry, or nil if it is Raft's own.
func (s *Store) command(index uint64) ([]byte, error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.leave()
	var entry raft.Log
	if err := s.log.GetLog(index, &entry); err != nil {
		return nil, fmt.Errorf("%w at entry %d: %w", ErrLogCut, index, err)
	}
	if entry.Type != raft.LogCommand {
		return nil, nil
	}
	return entry.Data, nil
}

// firstUnshipped returns the first entry that the backup has not copied. wanted
// is false if there is no backup.
func (m *machine) firstUnshipped() (index uint64, wanted bool, err error) {
	result, err := m.read(kv.Query{Keys: [][]byte{[]byte(kv.ShippedKey)}})
	if err != nil {
		return 0, false, err
	}
	shipped, err := kv.DecodeShipped(result.Entries[0])
	return shipped.Index + 1, shipped.Index != 0, err
}
