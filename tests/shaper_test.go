package tests

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A shaper is a link of limited bandwidth, which all that the ports behind it send must share.
type shaper struct {
	// bytesPerSecond is 0 for no limit.
	bytesPerSecond atomic.Int64

	mu     sync.Mutex
	freeAt time.Time
}

// front starts a proxy for a port, and returns its address.
func (s *shaper) front(t testing.TB, port string) string {
	listener, err := net.Listen("tcp", freeAddress(t))
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go s.connect(near, port)
		}
	}()
	return listener.Addr().String()
}

func (s *shaper) connect(near net.Conn, port string) {
	defer near.Close()
	far, err := net.Dial("tcp", port)
	if err != nil {
		return
	}
	go func() {
		defer far.Close()
		_, _ = io.Copy(far, near) // Its end is all that matters.
	}()
	for buf := make([]byte, 64<<10); ; {
		n, readErr := far.Read(buf)
		s.pass(n)
		if _, err := near.Write(buf[:n]); err != nil || readErr != nil {
			return
		}
	}
}

// pass waits for the bytes' turn. The link may catch up on a millisecond that a timer overslept.
func (s *shaper) pass(bytes int) {
	rate := s.bytesPerSecond.Load()
	if rate == 0 {
		return
	}
	s.mu.Lock()
	wait := max(-time.Millisecond, time.Until(s.freeAt)) + time.Duration(bytes)*time.Second/time.Duration(rate)
	s.freeAt = time.Now().Add(wait)
	s.mu.Unlock()
	time.Sleep(wait)
}
