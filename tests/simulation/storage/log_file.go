package storage

import (
	"bytes"
	"encoding/binary"
	"maps"
	"sync"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

// logContents stands in for the bbolt file of Raft's log, which cannot be put on
// a file system in memory. As in bbolt, each change is atomic, and durable when it returns.
type logContents struct {
	mu          sync.Mutex
	entries     map[uint64]raft.Log
	first, last uint64
	values      map[string][]byte
}

func newLogContents() *logContents {
	return &logContents{entries: map[uint64]raft.Log{}, values: map[string][]byte{}}
}

func (c *logContents) clone() *logContents {
	c.mu.Lock()
	defer c.mu.Unlock()
	return &logContents{entries: maps.Clone(c.entries), first: c.first, last: c.last, values: maps.Clone(c.values)}
}

func (c *logContents) clear() {
	c.change(func() {
		clear(c.entries)
		clear(c.values)
	})
}

func (c *logContents) change(apply func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	apply()
	c.first, c.last = 0, 0
	for index := range c.entries {
		if c.first == 0 || index < c.first {
			c.first = index
		}
		c.last = max(c.last, index)
	}
}

// A logFile is a raftkv.LogFile. Its reads meet no faults, as if bbolt's pages were all in the system's cache.
type logFile struct {
	*logContents
	perform func(operation) error
}

func (f logFile) commit(apply func()) error {
	if err := f.perform(flushing); err != nil {
		return err
	}
	f.change(apply)
	return nil
}

func (f logFile) FirstIndex() (uint64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.first, nil
}

func (f logFile) LastIndex() (uint64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.last, nil
}

func (f logFile) GetLog(index uint64, entry *raft.Log) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	stored, found := f.entries[index]
	if !found {
		return raft.ErrLogNotFound
	}
	*entry = stored
	return nil
}

func (f logFile) StoreLog(entry *raft.Log) error { return f.StoreLogs([]*raft.Log{entry}) }

func (f logFile) StoreLogs(entries []*raft.Log) error {
	return f.commit(func() {
		for _, entry := range entries {
			stored := *entry
			stored.Data = bytes.Clone(entry.Data)
			f.entries[entry.Index] = stored
		}
	})
}

func (f logFile) DeleteRange(first, last uint64) error {
	return f.commit(func() {
		maps.DeleteFunc(f.entries, func(index uint64, _ raft.Log) bool { return first <= index && index <= last })
	})
}

func (f logFile) Set(key, value []byte) error {
	return f.commit(func() { f.values[string(key)] = bytes.Clone(value) })
}

func (f logFile) Get(key []byte) ([]byte, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	value, found := f.values[string(key)]
	if !found {
		return nil, raftboltdb.ErrKeyNotFound
	}
	return bytes.Clone(value), nil
}

func (f logFile) SetUint64(key []byte, value uint64) error {
	return f.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

func (f logFile) GetUint64(key []byte) (uint64, error) {
	value, err := f.Get(key)
	if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(value), nil
}

func (logFile) Close() error { return nil }
