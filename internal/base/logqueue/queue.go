// Package logqueue writes lines of text without making their writer wait. If a log's disk hangs or
// is full, or nobody reads its pipe, lines are dropped and counted, and the server carries on.
package logqueue

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"time"
)

// MaxPendingBytes bounds the lines that wait to be written. It is some 10,000 lines.
const MaxPendingBytes = 4 << 20

// ErrTooSlow means that the output has not taken its lines in time.
var ErrTooSlow = errors.New("its file or pipe is too slow")

// Config says how a Queue writes, and whom it tells of losses.
type Config struct {
	// Interval is the least time between writes. It gathers a busy server's lines into few writes.
	Interval time.Duration
	// Timeout is how long Sync and Close wait.
	Timeout time.Duration
	// Losing, if set, is called when lines begin to be lost. It must not block.
	Losing func(cause error)
	// Lost, if set, is called with their number once the output works again. The goroutine
	// that writes calls it, so it may write to the output itself.
	Lost func(lines int)
}

// A Queue takes whole lines, and writes them in order from a goroutine of its own. It is safe for concurrent use.
type Queue struct {
	out    io.Writer
	config Config
	// wake is closed when no more lines are to come.
	wake chan struct{}

	mu      sync.Mutex
	pending []byte
	// written is closed once the lines that are now pending have been written.
	written chan struct{}
	// lost counts the lines that Config.Lost has not been told of.
	lost   int
	closed bool
}

// New returns a queue that writes to out. It must be closed.
func New(out io.Writer, config Config) *Queue {
	q := &Queue{out: out, config: config, wake: make(chan struct{}, 1), written: make(chan struct{})}
	go q.writeAll()
	return q
}

// Write adds lines to the queue, or drops them if it is full. It never waits or fails.
func (q *Queue) Write(lines []byte) (int, error) {
	q.mu.Lock()
	fits := len(q.pending)+len(lines) <= MaxPendingBytes
	if fits {
		q.pending = append(q.pending, lines...)
		q.rouse()
	}
	q.mu.Unlock()
	if !fits {
		q.lose(lines, ErrTooSlow)
	}
	return len(lines), nil
}

// Sync waits until the lines so far have been written or lost. If that takes too long, it returns ErrTooSlow.
func (q *Queue) Sync() error {
	q.mu.Lock()
	written := q.written
	q.rouse()
	q.mu.Unlock()
	select {
	case <-written:
		return nil
	case <-time.After(q.config.Timeout):
		return ErrTooSlow
	}
}

// Close is Sync for the last time. Later lines are dropped.
func (q *Queue) Close() error {
	q.mu.Lock()
	if !q.closed {
		q.rouse()
		q.closed = true
		close(q.wake)
	}
	q.mu.Unlock()
	return q.Sync()
}

func (q *Queue) rouse() {
	if !q.closed && len(q.wake) == 0 {
		q.wake <- struct{}{}
	}
}

func (q *Queue) lose(lines []byte, cause error) {
	count := bytes.Count(lines, []byte{'\n'})
	q.mu.Lock()
	first := q.lost == 0
	q.lost += count
	q.mu.Unlock()
	if first && q.config.Losing != nil {
		q.config.Losing(cause)
	}
}

func (q *Queue) writeAll() {
	var lines []byte
	torn := false
	for range q.wake {
		q.mu.Lock()
		lines, q.pending = q.pending, lines[:0]
		written, lostBefore := q.written, q.lost
		q.written = make(chan struct{})
		q.mu.Unlock()

		if len(lines) > 0 {
			var err error
			if torn, err = q.write(lines, torn); err == nil {
				q.reportLost(lostBefore)
			}
		}
		close(written)
		time.Sleep(q.config.Interval)
	}
	close(q.written)
}

// write reports whether the output now ends in the middle of a line. Such a torn line is ended before the next begins.
func (q *Queue) write(lines []byte, wasTorn bool) (torn bool, err error) {
	if wasTorn {
		if _, err := q.out.Write([]byte{'\n'}); err != nil {
			q.lose(lines, err)
			return true, err
		}
	}
	n, err := q.out.Write(lines)
	if err != nil {
		q.lose(lines[n:], err)
	}
	return err != nil && n > 0 && lines[n-1] != '\n', err
}

func (q *Queue) reportLost(lines int) {
	q.mu.Lock()
	q.lost -= lines
	q.mu.Unlock()
	if lines > 0 && q.config.Lost != nil {
		q.config.Lost(lines)
	}
}
