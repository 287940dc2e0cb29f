package raftkv

import (
	"sync"
	"sync/atomic"
)

// A hangDetector detects operations that hang. Disk I/O cannot be cancelled, so the
// watchdog raises an alarm that releases the callers who wait, and lowers it
// when the operations have ended.
//
// It counts the watchdog's ticks and reads no clock, so a pause of the whole
// process is not mistaken for a hung disk.
type hangDetector struct {
	mu    sync.Mutex
	ticks int64
	// pending counts the operations under way, by the tick at which they began.
	pending map[int64]int
	raised  atomic.Pointer[chan struct{}]
}

func newHangDetector() *hangDetector {
	w := &hangDetector{pending: map[int64]int{}}
	w.raised.Store(new(make(chan struct{})))
	return w
}

// begin starts timing an operation. Pass its result to end.
func (w *hangDetector) begin() int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pending[w.ticks]++
	return w.ticks
}

func (w *hangDetector) end(began int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pending[began]--
	if w.pending[began] == 0 {
		delete(w.pending, began)
	}
}

// tick reports whether an operation has lasted for limitTicks.
func (w *hangDetector) tick(limitTicks int64) (overdue bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ticks++
	for began := range w.pending {
		overdue = overdue || w.ticks-began >= limitTicks
	}
	return overdue
}

// alarm returns a channel that is closed if the alarm is raised, or when it next is.
func (w *hangDetector) alarm() <-chan struct{} { return *w.raised.Load() }

// setAlarm raises or lowers the alarm. Only the watchdog may call it.
func (w *hangDetector) setAlarm(raised bool) {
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
