package transport_test

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/transport"
)

// A holder is a request that has a claim, and gives it back when its connection fails.
type holder struct {
	client net.Conn
	claim  transport.Claim
	cut    chan struct{}
}

func listen(t *testing.T, connections int) (net.Listener, *dialer) {
	ends := new(dialer)
	return transport.Listen(t.Context(), ends, transport.Limits{Connections: connections, Stall: time.Hour, Grace: grace}, zap.NewNop()), ends
}

func accept(t *testing.T, listener net.Listener) *transport.Conn {
	conn, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	return conn.(*transport.Conn)
}

func hold(t *testing.T, budget *transport.Budget, amount int64, serve func(*transport.Conn)) *holder {
	listener, ends := listen(t, 1)
	conn := accept(t, listener)
	transport.Track(conn, http.StateActive)
	h := &holder{client: ends.client, claim: budget.Claim(conn), cut: make(chan struct{})}
	if err := h.claim.Hold(t.Context(), amount, 0); err != nil {
		t.Fatal(err)
	}
	go func() {
		serve(conn)
		close(h.cut)
		h.claim.Release()
	}()
	return h
}

func isClosed(channel chan struct{}) bool {
	synctest.Wait()
	select {
	case <-channel:
		return true
	default:
		return false
	}
}

func receive(conn *transport.Conn) {
	conn.BeginBody()
	_, _ = io.Copy(io.Discard, conn)
}

func respond(conn *transport.Conn) { _, _ = conn.Write(make([]byte, 8<<20)) }

// work is a handler that is busy, while net/http listens for the client to leave.
func work(conn *transport.Conn) { _, _ = conn.Read(make([]byte, 1)) }

func pace(move func([]byte) (int, error), bytesPerSecond int) {
	for err := error(nil); err == nil; _, err = move(make([]byte, bytesPerSecond/10)) {
		time.Sleep(time.Second / 10)
	}
}

func TestOnlyAClientThatFallsBehindMakesRoom(t *testing.T) {
	for name, test := range map[string]struct {
		serve  func(*transport.Conn)
		client func(net.Conn)
		cut    bool
	}{
		"sends nothing":      {receive, func(net.Conn) {}, true},
		"reads nothing":      {respond, func(net.Conn) {}, true},
		"sends a trickle":    {receive, func(c net.Conn) { pace(c.Write, 100) }, true},
		"reads a trickle":    {respond, func(c net.Conn) { pace(c.Read, 100) }, true},
		"starts fast, stops": {receive, func(c net.Conn) { _, _ = c.Write(make([]byte, 8<<20)) }, true},
		"sends slowly":       {receive, func(c net.Conn) { pace(c.Write, 20<<10) }, false},
		"reads slowly":       {respond, func(c net.Conn) { pace(c.Read, 20<<10) }, false},
		"waits for us":       {work, func(net.Conn) {}, false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				budget := transport.NewBudget("test", 1, zap.NewNop())
				h := hold(t, budget, 1, test.serve)
				defer time.Sleep(time.Second) // for a paced client to notice the end
				defer h.client.Close()
				go test.client(h.client)
				time.Sleep(time.Minute)
				if isClosed(h.cut) {
					t.Fatal("it was cut off while nobody needed room")
				}
				other := budget.Claim(nil)
				err := other.Hold(t.Context(), 1, time.Minute)
				if isClosed(h.cut) != test.cut || errors.Is(err, transport.ErrNoRoom) == test.cut {
					t.Errorf("cut off: %v; the other claim: %v", isClosed(h.cut), err)
				}
			})
		})
	}
}

func TestTheFurthestBehindGoFirstAndNoMoreThanAreNeeded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget := transport.NewBudget("test", 40, zap.NewNop())
		var holders []*holder
		for range 4 {
			holders = append(holders, hold(t, budget, 10, receive))
			time.Sleep(2 * grace)
		}
		other := budget.Claim(nil)
		if err := other.Hold(t.Context(), 15, grace); err != nil {
			t.Fatal(err)
		}
		for i, h := range holders {
			if isClosed(h.cut) != (i < 2) {
				t.Errorf("holder %d: cut off: %v", i, isClosed(h.cut))
			}
		}
		if budget.Spent() != 35 {
			t.Errorf("%d are spent", budget.Spent())
		}
	})
}

func TestHoldersThatAllNeedMoreFinishInTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit, each = 100, 80
		budget := transport.NewBudget("test", limit, zap.NewNop())
		results := make(chan error)
		for range 5 {
			go func() {
				claim := budget.Claim(nil)
				var err error
				for amount := int64(1); amount <= each && err == nil; amount++ {
					err = claim.Hold(t.Context(), amount, time.Minute)
					if budget.Spent() > limit+each {
						t.Errorf("%d are spent", budget.Spent())
					}
					time.Sleep(time.Millisecond)
				}
				claim.Release()
				results <- err
			}()
		}
		for range 5 {
			if err := <-results; err != nil {
				t.Error(err)
			}
		}
	})
}

// readAll serves a connection as net/http does while it waits for a request.
func readAll(conn *transport.Conn) (closed chan struct{}) {
	closed = make(chan struct{})
	go func() {
		_, _ = io.Copy(io.Discard, conn)
		conn.Close()
		transport.Track(conn, http.StateClosed)
		close(closed)
	}()
	return closed
}

func TestNewConnectionReplacesAnIdleOneBeforeAStalledOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener, _ := listen(t, 3)
		var closed []chan struct{}
		for i := range 3 {
			conn := accept(t, listener)
			if i == 0 {
				conn.BeginBody()
			}
			closed = append(closed, readAll(conn))
			time.Sleep(2 * grace)
		}
		for _, next := range []int{1, 2, 0} {
			if isClosed(closed[next]) {
				t.Fatalf("connection %d was closed out of turn", next)
			}
			accept(t, listener)
			if !isClosed(closed[next]) {
				t.Fatalf("connection %d is still open", next)
			}
		}
	})
}

func TestLongHeadersShareABudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const clients = 100
		listener, ends := listen(t, clients)
		var closed []chan struct{}
		for range clients {
			closed = append(closed, readAll(accept(t, listener)))
			if _, err := io.WriteString(ends.client, strings.Repeat("a:\n", 10<<10)); err != nil {
				t.Fatal(err)
			}
		}
		time.Sleep(grace)
		if !isClosed(closed[0]) || isClosed(closed[clients-1]) {
			t.Errorf("closed: the first %v, the last %v", isClosed(closed[0]), isClosed(closed[clients-1]))
		}
	})
}

func TestWriteKeepsItsDeadline(t *testing.T) {
	connected(t, func(t *testing.T, conn *transport.Conn, _ *dialer) {
		began := time.Now()
		_ = conn.SetWriteDeadline(began.Add(stall / 10))
		if _, err := conn.Write(make([]byte, 1)); err == nil || time.Since(began) > stall/10+grace {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}
