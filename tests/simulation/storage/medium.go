// Package storage is drives and file systems in memory that misbehave on request, for use in a
// testing/synctest bubble. A Drive is a tractserver's disk, and a Volume is a metaserver's file system.
package storage

import (
	"math/rand/v2"
	"sync"
	"syscall"
	"time"

	"github.com/flatstore/flatstore/tests/simulation/stall"
)

// A Medium is the hardware under a drive or a volume. Each fault lasts until its heal is called, and faults may overlap.
type Medium struct {
	hungReads, hungWrites stall.Gate

	mu     sync.Mutex
	random *rand.Rand
	// flushTime is the longest that a flush takes when all is well, and delay is added to every I/O.
	flushTime, delay                    time.Duration
	readErrors, flakyReads, writeErrors int
	// flushing, if not nil, is closed when the next flush begins.
	flushing chan struct{}
}

type operation int

const (
	reading operation = iota
	writing
	flushing
)

// HangWrites makes writes and flushes wait, as on a frozen file system.
func (m *Medium) HangWrites() (heal func()) { return m.hungWrites.Shut() }

// HangReads makes reads wait.
func (m *Medium) HangReads() (heal func()) { return m.hungReads.Shut() }

// FailReads makes reads return EIO.
func (m *Medium) FailReads() (heal func()) { return m.add(&m.readErrors, 1) }

// FailSomeReads makes every other read, by chance, return EIO.
func (m *Medium) FailSomeReads() (heal func()) { return m.add(&m.flakyReads, 1) }

// FailWrites makes writes and flushes return EIO.
func (m *Medium) FailWrites() (heal func()) { return m.add(&m.writeErrors, 1) }

// Slow adds a delay to every I/O.
func (m *Medium) Slow(delay time.Duration) (heal func()) { return m.add(&m.delay, delay) }

func (m *Medium) add[N int | time.Duration](total *N, amount N) (undo func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	*total += amount
	return sync.OnceFunc(func() { m.add(total, -amount) })
}

// TakesWrites reports whether a write would succeed, however slowly.
func (m *Medium) TakesWrites() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.writeErrors == 0 && !m.hungWrites.IsShut()
}

// IsSlow reports whether I/O is being delayed.
func (m *Medium) IsSlow() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.delay > 0
}

// NextFlush is closed when a flush next begins. A power cut at that moment finds writes to tear.
func (m *Medium) NextFlush() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.flushing == nil {
		m.flushing = make(chan struct{})
	}
	return m.flushing
}

// perform takes the time of one I/O, and returns its error. A dead process meets no
// fault: it works on a copy that nobody will see again, and has only to end.
func (m *Medium) perform(process *stall.Process, op operation) error {
	if op == reading {
		m.hungReads.Pass(process.Dead())
	} else {
		m.hungWrites.Pass(process.Dead())
	}
	if duration := m.begin(op); duration > 0 && !process.IsDead() {
		time.Sleep(duration)
	}
	process.AwaitTurn()
	m.mu.Lock()
	defer m.mu.Unlock()
	fails := m.writeErrors > 0
	if op == reading {
		fails = m.readErrors > 0 || m.flakyReads > 0 && m.random.IntN(2) == 0
	}
	if fails && !process.IsDead() {
		return syscall.EIO
	}
	return nil
}

func (m *Medium) begin(op operation) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	longest := m.flushTime / 8
	if op == flushing {
		longest = m.flushTime
		if m.flushing != nil {
			close(m.flushing)
			m.flushing = nil
		}
	}
	return m.delay + time.Duration(m.random.Int64N(int64(longest)+1))
}

// newRandom returns a generator for use outside the medium's lock.
func (m *Medium) newRandom() *rand.Rand {
	m.mu.Lock()
	defer m.mu.Unlock()
	return rand.New(rand.NewPCG(m.random.Uint64(), 0))
}
