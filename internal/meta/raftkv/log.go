package raftkv

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"
)

// A raftLog is Raft's log store. The newest entries are in the tail file and in
// memory, and the rest are in bbolt.
type raftLog struct {
	*boltLog
	failure *failure
	// keepFrom, unless it is 0, is the first index that a compaction must not delete.
	keepFrom atomic.Uint64

	// writing is held for every change to the log. reading is also held to change
	// newest.
	writing sync.Mutex
	reading sync.RWMutex
	tail    *tailFile
	// newest has the entries of the tail, which are consecutive.
	newest []*raft.Log
}

func openLog(dir *directory, files vfs.FS, failure *failure, diskHealth *diskHealth) (*raftLog, error) {
	bolt, err := openBolt(dir, diskHealth)
	if err != nil {
		return nil, err
	}
	l := &raftLog{boltLog: bolt, failure: failure}
	if err := l.openTail(dir, files); err != nil {
		return nil, errors.Join(err, bolt.Close())
	}
	return l, nil
}

func (l *raftLog) openTail(dir *directory, files vfs.FS) error {
	if !dir.fresh {
		if err := l.checkIdentity(dir.identity()); err != nil {
			return err
		}
	}
	lap, err := l.mark(lapMark)
	if err != nil {
		return err
	}
	if l.tail, l.newest, err = openTail(files, dir.path(tailName), dir.identity(), lap); err != nil {
		return err
	}
	// The last frame may have been read from the page cache and never synced, so
	// the entries are moved to bbolt before Raft counts on them.
	if err := l.drain(0); err != nil {
		return errors.Join(err, l.tail.file.Close())
	}
	return nil
}

// drain moves the tail's entries to bbolt, deletes the entries up to deleteTo,
// and starts a new lap of the tail. Until lapMark is raised, a crash brings
// back the whole tail, so the log never has a gap.
func (l *raftLog) drain(deleteTo uint64) error {
	var err error
	if at := slices.IndexFunc(l.newest, func(entry *raft.Log) bool { return entry.Index > deleteTo }); at >= 0 {
		err = l.boltLog.StoreLogs(l.newest[at:])
	}
	if err == nil && deleteTo > 0 {
		err = l.boltLog.DeleteRange(0, deleteTo)
	}
	if err == nil && (len(l.newest) > 0 || l.tail.lap == 0) {
		if err = l.raiseMark(lapMark, l.tail.lap+1); err == nil {
			err = l.timed(func() error { return l.tail.begin(l.tail.lap + 1) })
		}
	}
	if err != nil {
		return l.fail(err)
	}
	l.reading.Lock()
	defer l.reading.Unlock()
	l.newest = nil
	return nil
}

func (l *raftLog) fail(err error) error {
	return l.failure.fail(fmt.Errorf("writing the log: %w", err))
}

// SetUint64 stores Raft's term, or the term of its vote. Raft panics at an error for its term, so that one only stops the
// store. Going on with a term that is not on disk is safe: a store that has stopped records no vote and takes no entry.
func (l *raftLog) SetUint64(key []byte, value uint64) error {
	err := l.setOrFail(func() error { return l.boltLog.SetUint64(key, value) })
	if string(key) == termKey {
		return nil
	}
	return err
}

func (l *raftLog) Set(key, value []byte) error {
	return l.setOrFail(func() error { return l.boltLog.Set(key, value) })
}

func (l *raftLog) setOrFail(set func() error) error {
	if err := l.failure.err(); err != nil {
		return err
	}
	if err := set(); err != nil {
		return l.fail(err)
	}
	return nil
}

func (l *raftLog) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

func (l *raftLog) StoreLogs(entries []*raft.Log) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	// After a failed write the tail's contents are unknown, so nothing may
	// follow.
	if err := l.failure.err(); err != nil || len(entries) == 0 {
		return err
	}
	follows := len(l.newest) == 0 || entries[0].Index == l.newest[len(l.newest)-1].Index+1
	if !follows || !l.tail.hasRoom(entries) {
		if err := l.drain(0); err != nil {
			return err
		}
	}
	if !l.tail.hasRoom(entries) {
		if err := l.boltLog.StoreLogs(entries); err != nil {
			return l.fail(err)
		}
		return nil
	}
	err := l.timed(func() error { return l.tail.append(entries) })
	if err != nil {
		return l.fail(err)
	}
	l.reading.Lock()
	defer l.reading.Unlock()
	for _, entry := range entries {
		l.newest = append(l.newest, new(*entry))
	}
	return nil
}

func (l *raftLog) GetLog(index uint64, entry *raft.Log) error {
	l.reading.RLock()
	newest := l.newest
	l.reading.RUnlock()
	if len(newest) > 0 && index >= newest[0].Index && index-newest[0].Index < uint64(len(newest)) {
		*entry = *newest[index-newest[0].Index]
		return nil
	}
	return l.boltLog.GetLog(index, entry)
}

func (l *raftLog) FirstIndex() (uint64, error) {
	l.reading.RLock()
	defer l.reading.RUnlock()
	first, err := l.boltLog.FirstIndex()
	if len(l.newest) > 0 && (first == 0 || l.newest[0].Index < first) {
		first = l.newest[0].Index
	}
	return first, err
}

func (l *raftLog) LastIndex() (uint64, error) {
	l.reading.RLock()
	defer l.reading.RUnlock()
	if len(l.newest) > 0 {
		return l.newest[len(l.newest)-1].Index, nil
	}
	return l.boltLog.LastIndex()
}

// DeleteRange implements raft.LogStore. When Raft deletes the start of the log,
// the entries from l.kept on are spared. When it deletes the end, because that
// conflicts with a leader's log, nothing is spared.
func (l *raftLog) DeleteRange(first, last uint64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	start, startErr := l.FirstIndex()
	end, endErr := l.LastIndex()
	if err := errors.Join(startErr, endErr, l.failure.err()); err != nil {
		return err
	}
	if kept := l.keepFrom.Load(); kept != 0 && last < end {
		last = min(last, kept-1)
	}
	switch {
	case last < first:
		return nil
	case first <= start && last < end:
		return l.drain(last)
	}
	if err := l.drain(0); err != nil {
		return err
	}
	return l.boltLog.DeleteRange(first, last)
}

// deleteBefore deletes the entries below index.
func (l *raftLog) deleteBefore(index uint64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	first, err := l.FirstIndex()
	if err != nil || first == 0 || first >= index {
		return err
	}
	return l.drain(index - 1)
}

// Close leaves the tail empty, unless the log has failed.
func (l *raftLog) Close() (err error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.failure.err() == nil {
		err = l.drain(0)
	}
	return errors.Join(err, l.tail.file.Close(), l.boltLog.Close())
}
