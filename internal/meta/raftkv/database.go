package raftkv

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"go.uber.org/zap"
)

const (
	// A memtable starts small and grows to this, which holds all that is applied
	// between two compactions of the log.
	memtableBytes   = 8 << 20
	bloomBitsPerKey = 10

	flushTimeout = 30 * time.Second
)

// A database is the Pebble database that holds the state.
type database struct {
	*pebble.DB
	options *pebble.Options
	cache   *cache
	failure *failure
}

func pebbleOptions(files watchedFS, logger *zap.Logger, failure *failure) *pebble.Options {
	options := &pebble.Options{
		FS:                 files,
		Logger:             pebbleLogger{logger.Sugar()},
		FormatMajorVersion: pebble.FormatTableFormatV6,
		// Raft's log is the write-ahead log.
		DisableWAL:                  true,
		MemTableStopWritesThreshold: 3,
		L0CompactionThreshold:       6,
		L0StopWritesThreshold:       24,
		MaxOpenFiles:                maxOpenTables(),
		EventListener:               pebbleEvents(logger, failure, &files.diskHealth.damage),
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(bloomBitsPerKey) // The other levels inherit it.
	// A queued ingestion relies on the write-ahead log to be durable.
	options.Experimental.DisableIngestAsFlushable = func() bool { return true }
	options.EnsureDefaults()
	return options
}

// pebbleEvents logs each fault once, since Pebble retries for ever.
func pebbleEvents(logger *zap.Logger, failure *failure, damage *damage) *pebble.EventListener {
	return &pebble.EventListener{
		FlushEnd: func(info pebble.FlushInfo) {
			// A flush with nothing to write reports an error too, but no I/O error.
			if _, io := errors.AsType[syscall.Errno](info.Err); io {
				_ = failure.fail(fmt.Errorf("flushing the state: %w", info.Err))
			}
		},
		// Pebble's default handler ends the process. With this one, only the reads
		// that touch the damaged table fail.
		DataCorruption: func(info pebble.DataCorruptionInfo) {
			isNew := damage.foundTable(info.Path)
			if isNew {
				logger.Error("the state is damaged", zap.String("path", info.Path), zap.Error(info.Details))
			} else {
				time.Sleep(retryPause)
			}
		},
		TableDeleted: func(info pebble.TableDeleteInfo) { damage.deletedTable(info.Path) },
		BackgroundError: func(err error) {
			isNew := damage.failed(err, time.Now())
			if isNew {
				logger.Error("the state's background work has failed", zap.Error(pebbleError(err)))
			}
		},
	}
}

func openDatabase(dir *directory, files watchedFS, tuning tuning, logger *zap.Logger, failure *failure) (database, error) {
	path := dir.path(stateName)
	if _, err := files.Stat(path); !dir.fresh && errors.Is(err, fs.ErrNotExist) {
		return database{}, corrupt("the state, %s, is missing", stateName)
	}
	options := pebbleOptions(files, logger, failure)
	options.MemTableSize = tuning.memtableBytes
	cache := newCache(tuning.maxCacheBytes)
	defer cache.Unref()
	options.Cache, options.ErrorIfNotExists = cache.Cache, !dir.fresh
	opened, err := pebble.Open(path, options)
	switch {
	case errors.Is(err, pebble.ErrDBDoesNotExist):
		return database{}, corrupt("the state, %s, is empty", stateName)
	case !dir.fresh && errors.Is(err, fs.ErrNotExist):
		return database{}, corrupt("a file of the state, %s, is missing: %v", stateName, err)
	case err != nil:
		return database{}, fmt.Errorf("opening the state: %w", pebbleError(err))
	}
	db := database{opened, options, cache, failure}
	db.fitCache()
	if dir.fresh {
		err = db.initialize(dir.identity())
	} else {
		err = db.checkIdentity(dir.identity())
	}
	if err != nil {
		return database{}, errors.Join(err, db.Close())
	}
	return db, nil
}

func (db database) initialize(identity []byte) error {
	return errors.Join(
		db.Set([]byte{identitySpace}, identity, pebble.NoSync),
		db.Set([]byte{positionSpace}, emptyPosition().encode(), pebble.NoSync),
		db.flush())
}

func (db database) checkIdentity(identity []byte) error {
	cursor, err := newCursor(db)
	if err != nil {
		return err
	}
	defer cursor.Close()
	stored, _, err := cursor.get(identitySpace, nil)
	if err == nil && !bytes.Equal(stored, identity) {
		return corrupt("the state, %s, does not belong to this directory", stateName)
	}
	return err
}

func (db database) position() (position, error) {
	cursor, err := newCursor(db)
	if err != nil {
		return position{}, err
	}
	defer cursor.Close()
	return cursor.position()
}

// flush makes all that was applied durable. Pebble retries a failed flush for
// ever, so the wait needs a bound.
func (db database) flush() error {
	flushed, err := db.AsyncFlush()
	if err != nil {
		return err
	}
	for deadline := time.Now().Add(flushTimeout); time.Now().Before(deadline); {
		select {
		case <-flushed:
			db.fitCache()
			return nil
		case <-time.After(50 * time.Millisecond):
		}
		if err := db.failure.err(); err != nil {
			return err
		}
	}
	return fmt.Errorf("the state was not flushed in %v", flushTimeout)
}
