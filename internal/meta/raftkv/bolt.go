package raftkv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"sync"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

// termKey is where Raft keeps its term.
const termKey = "CurrentTerm"

// Keys that the store keeps beside Raft's term and vote.
const (
	identityMark = "flatstore.identity"
	// flushedMark is an index that the state is known to have reached durably.
	flushedMark = "flatstore.flushed"
	// installedMark is the index of the last snapshot installed from a leader.
	// Only such a snapshot can put the state ahead of the log.
	installedMark = "flatstore.installed"
	// lapMark is the current lap of the tail file. Every entry of an earlier lap
	// that is still needed is in bbolt.
	lapMark = "flatstore.lap"
)

// A boltLog is Raft's stable store, and holds the log entries that have left
// the tail file. It adds a checksum to each entry, since bbolt has none for
// data.
type boltLog struct {
	LogFile
	diskHealth *diskHealth
	markMutex  sync.Mutex
}

func openBolt(dir *directory, diskHealth *diskHealth) (*boltLog, error) {
	if !dir.fresh && !exists(dir.files, dir.path(logName)) {
		return nil, corrupt("the log, %s, is missing", logName)
	}
	file, err := dir.files.OpenLog(dir.path(logName), dir.fresh)
	if err != nil {
		return nil, err
	}
	return &boltLog{LogFile: file, diskHealth: diskHealth}, nil
}

// entrySum is kept in an entry's Extensions field. Big-endian, it is the CRC32C of:
//
//	| index: 8 | term: 8 | type: 1 | data |
func entrySum(entry *raft.Log) []byte {
	header := binary.BigEndian.AppendUint64(make([]byte, 0, 17), entry.Index)
	header = append(binary.BigEndian.AppendUint64(header, entry.Term), byte(entry.Type))
	sum := crc32.Update(crc32.Checksum(header, castagnoli()), castagnoli(), entry.Data)
	return binary.BigEndian.AppendUint32(header[:0], sum)
}

func castagnoli() *crc32.Table { return crc32.MakeTable(crc32.Castagnoli) }

func (l *boltLog) StoreLogs(entries []*raft.Log) error {
	summed := make([]*raft.Log, len(entries))
	for i, entry := range entries {
		clone := *entry
		clone.Extensions = entrySum(entry)
		summed[i] = &clone
	}
	return l.timed(func() error { return l.LogFile.StoreLogs(summed) })
}

func (l *boltLog) DeleteRange(first, last uint64) error {
	defer l.diskHealth.damage.deletedEntries(first, last)
	return l.timed(func() error { return l.LogFile.DeleteRange(first, last) })
}

func (l *boltLog) Set(key, value []byte) error {
	return l.timed(func() error { return l.LogFile.Set(key, value) })
}

func (l *boltLog) SetUint64(key []byte, value uint64) error {
	return l.timed(func() error { return l.LogFile.SetUint64(key, value) })
}

// timed runs write, and lets the watchdog see how long it takes.
func (l *boltLog) timed(write func() error) error {
	defer l.diskHealth.writes.end(l.diskHealth.writes.begin())
	return write()
}

func (l *boltLog) GetLog(index uint64, entry *raft.Log) error {
	err := l.LogFile.GetLog(index, entry)
	switch {
	case errors.Is(err, raft.ErrLogNotFound):
		return err // Raft compares it with ==.
	case err != nil:
		l.diskHealth.damage.foundEntry(index)
		return corrupt("log entry %d cannot be read: %v", index, err)
	case entry.Index != index || !bytes.Equal(entry.Extensions, entrySum(entry)):
		l.diskHealth.damage.foundEntry(index)
		return corrupt("log entry %d fails its checksum", index)
	}
	entry.Extensions = nil
	return nil
}

// mark returns the index under a key, or 0.
func (l *boltLog) mark(key string) (uint64, error) {
	index, err := l.GetUint64([]byte(key))
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return 0, nil
	}
	return index, err
}

// raiseMark durably sets the index under a key, unless it is that high already.
func (l *boltLog) raiseMark(key string, index uint64) error {
	l.markMutex.Lock()
	defer l.markMutex.Unlock()
	if current, err := l.mark(key); err != nil || current >= index {
		return err
	}
	return l.SetUint64([]byte(key), index)
}
