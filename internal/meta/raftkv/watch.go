package raftkv

import (
	"sync"
	"sync/atomic"
)

// A watch notices operations that do not end. They cannot be cancelled, so it
// raises an alarm for those who wait on them, until they have ended.
//
// It counts the watchdog's ticks and reads no clock. So a process that was
// paused does not take that for a hung disk.
type watch struct {
	mu    sync.Mutex
	ticks int64
	// pending counts the operations under way, by the tick at which they began.
	pending map[int64]int
	raised  atomic.Pointer[chan struct{}]
}

func newWatch() *watch {
	w := &watch{pending: map[int64]int{}}
	w.raised.Store(new(make(chan struct{})))
	return w
}

// begin returns what to pass to end.
func (w *watch) begin() int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pending[w.ticks]++
	return w.ticks
}

func (w *watch) end(began int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pending[began]--
	if w.pending[began] == 0 {
		delete(w.pending, began)
	}
}

// tick reports whether an operation has lasted for limitTicks.
func (w *watch) tick(limitTicks int64) (overdue bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ticks++
	for began := range w.pending {
		overdue = overdue || w.ticks-began >= limitTicks
	}
	return overdue
}

// alarm returns a channel that is closed if the alarm is raised, or when it next is.
func (w *watch) alarm() <-chan struct{} { return *w.raised.Load() }

// setAlarm is for the watchdog alone.
func (w *watch) setAlarm(raised bool) {
	current := *w.raised.Load()
	switch was := isClosed(current); {
	case raised && !was:
		close(current)
	case was && !raised:
		w.raised.Store(new(make(chan struct{})))
	}
}

func isClosed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}
