package raftkv

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Files is the file system of a store: Pebble's interface, and the two things that it cannot do.
type Files interface {
	vfs.FS
	// LockDirectory keeps other processes out until the lock is closed, or returns ErrInUse.
	LockDirectory(path string) (io.Closer, error)
	// OpenLog opens the file of Raft's log. It is separate because bbolt maps its file into memory.
	OpenLog(path string, create bool) (LogFile, error)
}

// A LogFile makes each change atomically and durably. For a key that it lacks, it returns raftboltdb.ErrKeyNotFound.
type LogFile interface {
	raft.LogStore
	raft.StableStore
	io.Closer
}

// systemFiles is the operating system's file system.
type systemFiles struct{ vfs.FS }

func orSystemFiles(files Files) Files {
	if files == nil {
		return systemFiles{vfs.Default}
	}
	return files
}

func (systemFiles) LockDirectory(path string) (io.Closer, error) {
	handle, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	switch err := syscall.Flock(int(handle.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); {
	case errors.Is(err, syscall.EWOULDBLOCK):
		return nil, errors.Join(ErrInUse, handle.Close())
	case err != nil:
		return nil, errors.Join(fmt.Errorf("locking the directory: %w", err), handle.Close())
	}
	return handle, nil
}

func (systemFiles) OpenLog(path string, create bool) (_ LogFile, err error) {
	defer recoverDamagedLog(&err, debug.SetPanicOnFault(true))
	if !create {
		err = walkLog(path)
	}
	var store *raftboltdb.BoltStore
	if err == nil {
		store, err = raftboltdb.New(raftboltdb.Options{
			Path:                    path,
			MsgpackUseNewTimeFormat: true,
			BoltOptions: &bbolt.Options{
				Timeout: time.Second,
				// After a compaction, bbolt's freelist is far longer than an entry.
				// Rebuilding it at each start is cheaper than writing it with every
				// commit.
				NoFreelistSync: true,
				FreelistType:   bbolt.FreelistMapType,
			},
		})
	}
	if errors.Is(err, bolterrors.ErrInvalid) || errors.Is(err, bolterrors.ErrChecksum) {
		return nil, corrupt("%s is damaged: %v", logName, err)
	} else if err != nil {
		return nil, fmt.Errorf("opening %s: %w", logName, err)
	}
	return store, nil
}

// walkLog visits every page of the log. Opening it for writing does so too, but
// in a goroutine where the panic at a bad page could not be recovered.
func walkLog(path string) error {
	if info, err := os.Stat(path); err != nil || info.Size() == 0 {
		return cmp.Or(err, bolterrors.ErrInvalid)
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: time.Second})
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(_ []byte, bucket *bbolt.Bucket) error {
			return bucket.ForEach(func(_, _ []byte) error { return nil })
		})
	})
}

// recoverDamagedLog turns bbolt's panics at a bad page, and faults past the end
// of a truncated file, into an error.
func recoverDamagedLog(err *error, panicOnFault bool) {
	debug.SetPanicOnFault(panicOnFault)
	if cause := recover(); cause != nil {
		*err = corrupt("%s is damaged: %v", logName, cause)
	}
}
