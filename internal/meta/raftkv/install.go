package raftkv

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const stagedTableBytes = 32 << 20

func (m *machine) spoolPath() string { return filepath.Join(m.incomingDir, "stream") }

func (m *machine) clearIncoming() error { return m.db.options.FS.RemoveAll(m.incomingDir) }

func (m *machine) createSpool() (vfs.File, error) {
	if err := m.db.options.FS.MkdirAll(m.incomingDir, 0o700); err != nil {
		return nil, err
	}
	return m.db.options.FS.Create(m.spoolPath(), vfs.WriteCategoryUnspecified)
}

// Restore implements raft.FSM. It builds tables from the stream, and swaps them
// for the whole state in one edit of Pebble's manifest: a crash leaves the old
// state or the new.
func (m *machine) Restore(stream io.ReadCloser) (err error) {
	defer func() { err = errors.Join(err, m.clearIncoming()) }()
	if err := m.err(); err != nil {
		return err
	}
	staged := tableStager{db: m.db, dir: m.incomingDir}
	if err := errors.Join(readStream(stream, staged.add), staged.finishTable()); err != nil {
		return err
	}
	if staged.position.index == 0 {
		return corrupt("the snapshot has no position")
	}
	if staged.position.index <= m.applied.index {
		// The snapshot was delayed, and this node already has all of it. Raft now
		// deletes the log up to its index, so the state must be made durable.
		return m.db.flush()
	}
	if err := m.log.raiseMark(installedMark, staged.position.index); err != nil {
		return err
	}
	if err := m.install(staged.paths); err != nil {
		return m.fail(fmt.Errorf("installing a snapshot: %w", err))
	}
	return nil
}

func (m *machine) install(tables []string) error {
	m.visible.Store(0)
	m.recordCache.reset(0)
	if _, err := m.db.IngestAndExcise(context.Background(), tables, nil, nil, replicatedSpan()); err != nil {
		return err
	}
	m.db.fitCache()
	if err := m.load(); err != nil {
		return err
	}
	if err := m.log.raiseMark(flushedMark, m.applied.index); err != nil {
		return err
	}
	// Raft would keep some older entries, though they may never have been
	// committed, and could send them to a follower if this node came to lead.
	return m.log.deleteBefore(m.applied.index)
}

// A tableStager writes a snapshot's records, which arrive sorted, into sstables for
// Pebble to ingest.
type tableStager struct {
	db       database
	dir      string
	paths    []string
	table    *sstable.Writer
	position position
}

func (s *tableStager) add(key, value []byte) (err error) {
	if key[0] == positionSpace {
		if s.position, err = decodePosition(value); err != nil {
			return err
		}
	}
	if s.table == nil {
		if err := s.startTable(); err != nil {
			return err
		}
	}
	if err := s.table.Set(key, value); err != nil {
		return err
	}
	if s.table.Raw().EstimatedSize() >= stagedTableBytes {
		return s.finishTable()
	}
	return nil
}

func (s *tableStager) startTable() error {
	path := filepath.Join(s.dir, fmt.Sprintf("%06d.sst", len(s.paths)))
	file, err := s.db.options.FS.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	options := s.db.options.MakeWriterOptions(len(s.db.options.Levels)-1, s.db.TableFormat())
	s.table = sstable.NewWriter(objstorageprovider.NewFileWritable(file), options)
	s.paths = append(s.paths, path)
	return nil
}

// finishTable flushes and closes the table that is being written, if there is one.
func (s *tableStager) finishTable() error {
	table := s.table
	if table == nil {
		return nil
	}
	s.table = nil
	return table.Close()
}
