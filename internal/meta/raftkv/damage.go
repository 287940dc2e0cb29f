package raftkv

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	// Pebble retries a failed compaction within 30 s, so a fault that has caused
	// no error for errorsEndAfter is over.
	errorsEndAfter = 2 * time.Minute
	// retryPause delays a read that fails again. Pebble repeats a compaction of
	// level 0 at once, and would spend a whole processor on that.
	retryPause = 250 * time.Millisecond
	// lastingErrors is how many errors in a run make a fault persistent.
	lastingErrors = 3
)

// damage records the corruption and I/O errors found in the files of a node
// that can still run. The zero value is ready to use.
type damage struct {
	mu sync.Mutex
	// tables has the paths of Pebble's files that are damaged, and still in use.
	tables map[string]bool
	// entry is the highest log index that could not be read, or 0.
	entry uint64

	// These describe the latest run of errors in reading or compacting tables.
	failures            int
	firstFail, lastFail time.Time
	lastErr             error
}

// foundTable records a damaged table, and reports whether it was unknown.
func (d *damage) foundTable(path string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.tables == nil {
		d.tables = map[string]bool{}
	}
	known := d.tables[path]
	d.tables[path] = true
	return !known
}

func (d *damage) deletedTable(path string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.tables, path)
}

func (d *damage) foundEntry(index uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.entry = max(d.entry, index)
}

func (d *damage) deletedEntries(first, last uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if first <= d.entry && d.entry <= last {
		d.entry = 0
	}
}

// failed counts an error in reading or compacting tables, and reports whether it begins a run.
func (d *damage) failed(err error, now time.Time) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now.Sub(d.lastFail) > errorsEndAfter {
		d.failures, d.firstFail = 0, now
	}
	d.failures++
	d.lastFail, d.lastErr = now, err
	return d.failures == 1
}

// describe returns a sentence for the operator, or "" if nothing is damaged.
// I/O errors count only once they have gone on for minDuration.
func (d *damage) describe(minDuration time.Duration) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	lasting := d.failures >= lastingErrors && d.lastFail.Sub(d.firstFail) >= minDuration && time.Since(d.lastFail) <= errorsEndAfter
	switch {
	case len(d.tables) > 0:
		return fmt.Sprintf("Its copy of the catalog is damaged, in %s.", slices.Min(slices.Collect(maps.Keys(d.tables))))
	case d.entry != 0:
		return fmt.Sprintf("Its log is damaged, at entry %d of %s.", d.entry, logName)
	// A full file system is not damage: spaceCondition reports it.
	case lasting && !errors.Is(d.lastErr, syscall.ENOSPC):
		return fmt.Sprintf("Its copy of the catalog keeps failing to be read or compacted: %v.", d.lastErr)
	}
	return ""
}
