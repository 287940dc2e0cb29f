package rpc

import (
	"net"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
)

const (
	maxStrangers    = 512
	warningInterval = 10 * time.Second
)

// A pendingHandshakes holds the connections that have not yet proved the secret. When it is full the oldest
// is closed, so that idle connections from outsiders cannot keep the cluster's members out.
type pendingHandshakes struct {
	limit int

	mu      sync.Mutex
	waiting []net.Conn
}

func (l *pendingHandshakes) enter(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) == l.limit {
		l.waiting[0].Close()
		l.waiting = slices.Delete(l.waiting, 0, 1)
	}
	l.waiting = append(l.waiting, conn)
}

func (l *pendingHandshakes) leave(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if i := slices.Index(l.waiting, conn); i >= 0 {
		l.waiting = slices.Delete(l.waiting, i, i+1)
	}
}

// warnings logs each message at most once in an interval, however often peers cause it.
type warnings struct {
	log *zap.Logger

	mu   sync.Mutex
	last map[string]time.Time
}

func (w *warnings) warn(message string, address net.Addr, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if last, ok := w.last[message]; ok && time.Since(last) < warningInterval {
		return
	}
	if w.last == nil {
		w.last = map[string]time.Time{}
	}
	w.last[message] = time.Now()
	w.log.Warn(message, zap.Stringer("address", address), zap.Error(err))
}
