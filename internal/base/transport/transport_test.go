package transport_test

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/transport"
)

// These tests run on synctest's clock, so their sleeps take no time.

const (
	stall  = time.Minute
	grace  = time.Second
	linger = 10 * time.Second
)

// A spy is the server's end of a pipe. It counts the calls that cost.
type spy struct {
	net.Conn
	writes, deadlines int
}

func (s *spy) Write(p []byte) (int, error) {
	s.writes++
	return s.Conn.Write(p)
}

func (s *spy) SetReadDeadline(deadline time.Time) error {
	s.deadlines++
	return s.Conn.SetReadDeadline(deadline)
}

// A dialer is a listener that always has a client waiting.
type dialer struct {
	net.Listener
	server *spy
	client net.Conn
}

func (d *dialer) Accept() (net.Conn, error) {
	d.server = new(spy)
	d.server.Conn, d.client = net.Pipe()
	return d.server, nil
}

func (*dialer) Close() error { return nil }

func connected(t *testing.T, test func(t *testing.T, conn *transport.Conn, ends *dialer)) {
	synctest.Test(t, func(t *testing.T) {
		ends := new(dialer)
		conn, err := transport.Listen(t.Context(), ends, transport.Limits{Connections: 1, Stall: stall, Grace: grace, Linger: linger}, zap.NewNop()).Accept()
		if err != nil {
			t.Fatal(err)
		}
		test(t, conn.(*transport.Conn), ends)
	})
}

// trickle moves one byte at a time, each just within the stall limit.
func trickle(move func([]byte) (int, error), count int) {
	for range count {
		time.Sleep(stall * 9 / 10)
		_, _ = move(make([]byte, 1))
	}
}

func wantStalled(t *testing.T, moved int, err error, began time.Time) {
	t.Helper()
	if idle := time.Since(began) - 100*stall*9/10; moved != 100 || !errors.Is(err, os.ErrDeadlineExceeded) || idle < stall || idle > 2*stall {
		t.Fatalf("moved %d bytes, and failed with %v after %v of silence", moved, err, idle)
	}
}

func TestSlowBodyIsReadUntilItStalls(t *testing.T) {
	connected(t, func(t *testing.T, conn *transport.Conn, ends *dialer) {
		began := time.Now()
		go trickle(ends.client.Write, 100)
		conn.BeginBody()
		data, err := io.ReadAll(conn)
		wantStalled(t, len(data), err, began)
	})
}

func TestSlowReaderIsServedUntilItStalls(t *testing.T) {
	connected(t, func(t *testing.T, conn *transport.Conn, ends *dialer) {
		began := time.Now()
		go trickle(ends.client.Read, 100)
		n, err := conn.Write(make([]byte, 1000))
		wantStalled(t, n, err, began)
	})
}

func TestFastBodySetsOneDeadlineAndItsEndLiftsIt(t *testing.T) {
	connected(t, func(t *testing.T, conn *transport.Conn, ends *dialer) {
		go func() {
			_, _ = ends.client.Write(make([]byte, 1000))
			time.Sleep(10 * stall)
			ends.client.Close()
		}()
		conn.BeginBody()
		for range 1000 {
			_, _ = conn.Read(make([]byte, 1))
		}
		if ends.server.deadlines != 1 || !conn.InBody() {
			t.Errorf("set %d deadlines", ends.server.deadlines)
		}
		_ = conn.SetReadDeadline(time.Time{})
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || conn.InBody() {
			t.Errorf("after the body: %v", err)
		}
	})
}

func TestCorkJoinsSmallWritesAndKeepsTheOrder(t *testing.T) {
	connected(t, func(t *testing.T, conn *transport.Conn, ends *dialer) {
		received := make(chan string)
		go func() {
			data, _ := io.ReadAll(ends.client)
			received <- string(data)
		}()
		send := func(pieces ...string) {
			conn.Cork()
			for _, piece := range pieces {
				if n, err := io.WriteString(conn, piece); n != len(piece) || err != nil {
					t.Errorf("wrote %d of %d bytes: %v", n, len(piece), err)
				}
			}
			if err := conn.Uncork(); err != nil {
				t.Error(err)
			}
		}
		send("head", "body")
		if ends.server.writes != 1 {
			t.Errorf("a small response took %d writes", ends.server.writes)
		}
		large := strings.Repeat("x", 100<<10)
		send("head", large, "tail")
		conn.Close()
		if got := <-received; got != "headbodyhead"+large+"tail" {
			t.Errorf("got %d bytes: %.20q", len(got), got)
		}
	})
}

func TestLingeringCloseTakesWhatComesForABoundedTime(t *testing.T) {
	connected(t, func(t *testing.T, conn *transport.Conn, ends *dialer) {
		began := time.Now()
		conn.Linger()
		go conn.Close()
		for {
			if _, err := ends.client.Write([]byte("more")); err != nil {
				break
			}
			time.Sleep(time.Second)
		}
		if took := time.Since(began); took < linger || took > linger+time.Second {
			t.Errorf("lingered for %v", took)
		}
	})
}

func TestConnectionsAreBoundedAndCutOnAbort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		abort, cut := context.WithCancel(t.Context())
		listener := transport.Listen(abort, new(dialer), transport.Limits{Connections: 1, Grace: grace}, zap.NewNop())
		accepted := make(chan net.Conn, 10)
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				accepted <- conn
			}
		}()
		for range 2 {
			synctest.Wait()
			if len(accepted) != 1 {
				t.Fatalf("%d connections are open", len(accepted))
			}
			conn := <-accepted
			conn.Close()
			conn.Close()
		}
		last := <-accepted
		cut()
		if _, err := last.Read(make([]byte, 1)); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("got %v", err)
		}
		listener.Close()
	})
}
