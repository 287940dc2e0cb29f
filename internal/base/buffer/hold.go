package buffer

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// The race that a hold prevents: a read of a disk hangs, and its caller gives up and
// puts the buffer back. Another request gets that buffer and fills it. The disk wakes,
// and overwrites it. A system call cannot be called back, so the buffer must wait for it.
type hold struct {
	pieces [][]byte
	// puts are those that wait for this hold to end.
	puts []func()
}

// holds is for the whole process, as addresses are: a disk cannot know which pool a buffer is from.
var holds struct {
	// count keeps Put away from the lock while nothing is held.
	count atomic.Int64
	mu    sync.Mutex
	all   []*hold
}

// Hold keeps every pool from giving out the buffers that the pieces lie in, until
// release is called. Their owners Put them as usual.
func Hold(pieces ...[]byte) (release func()) {
	h := &hold{pieces: slices.Clone(pieces)}
	holds.mu.Lock()
	defer holds.mu.Unlock()
	holds.all = append(holds.all, h)
	holds.count.Add(1)
	return func() {
		holds.mu.Lock()
		holds.all = slices.DeleteFunc(holds.all, func(other *hold) bool { return other == h })
		holds.count.Add(-1)
		holds.mu.Unlock()
		for _, put := range h.puts {
			put()
		}
	}
}

// postpone reports whether b is held. It is then put again when that hold ends.
func (p *Pool) postpone(b []byte) bool {
	holds.mu.Lock()
	defer holds.mu.Unlock()
	for _, h := range holds.all {
		if slices.ContainsFunc(h.pieces, func(piece []byte) bool { return liesIn(piece, b) }) {
			h.puts = append(h.puts, func() { p.Put(b) })
			return true
		}
	}
	return false
}

func liesIn(piece, b []byte) bool {
	return len(piece) > 0 && address(piece)-address(b) < uintptr(cap(b))
}

type loanKey struct{}

type loan struct {
	buf     []byte
	forfeit context.CancelFunc
}

// Lend lets a disk of this process read straight into buf, which is a pool's. Otherwise
// the disk reads into memory of its own, and copies.
//
// If such a read is given up, the context that Lend returned is cancelled. The read
// may yet land, so buf is then good only for Put.
func Lend(ctx context.Context, buf []byte) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	return context.WithValue(ctx, loanKey{}, &loan{buf, cancel}), cancel
}

// Borrow reports whether piece lies in a buffer that is lent under ctx. A borrower that
// gives up on a read into it must Hold it, and call forfeit.
func Borrow(ctx context.Context, piece []byte) (forfeit func(), ok bool) {
	if l, lent := ctx.Value(loanKey{}).(*loan); lent && liesIn(piece, l.buf) {
		return l.forfeit, true
	}
	return nil, false
}
