package network

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/nettest"

	"github.com/flatstore/flatstore/tests/simulation/stall"
)

// A pair is machines a and b, with a connection between them.
type pair struct {
	*Network
	a, b           *Host
	client, server net.Conn
}

func connect(t *testing.T, maxDelay time.Duration) pair {
	p := pair{Network: New(rand.New(rand.NewPCG(1, 1)), maxDelay)}
	p.a, p.b = p.Host("a", stall.NewProcess()), p.Host("b", stall.NewProcess())
	listener := p.b.Listen(1)
	var err error
	if p.client, err = p.a.Dial(t.Context(), "tcp", "b:1"); err != nil {
		t.Fatal(err)
	}
	if p.server, err = listener.Accept(); err != nil {
		t.Fatal(err)
	}
	return p
}

func send(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	if _, err := io.WriteString(conn, text); err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, conn net.Conn, want string, wantErr error) {
	t.Helper()
	buf := make([]byte, 64)
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	if n, err := conn.Read(buf); string(buf[:n]) != want || !errors.Is(err, wantErr) {
		t.Fatalf("read %q, %v; want %q, %v", buf[:n], err, want, wantErr)
	}
}

func TestAConnectionKeepsTheContractOfNetConn(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		p := connect(t, 0)
		return p.client, p.server, func() { p.a.Close(); p.b.Close() }, nil
	})
}

func TestACutHoldsOneDirectionBackUntilItHeals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := connect(t, time.Millisecond)
		heal := p.Cut("a", "b")
		send(t, p.client, "there")
		send(t, p.server, "back")
		expect(t, p.client, "back", nil)
		expect(t, p.server, "", os.ErrDeadlineExceeded)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, err := p.a.Dial(ctx, "tcp", "b:1"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a dial across the cut: %v", err)
		}
		heal()
		expect(t, p.server, "there", nil)
	})
}

func TestAMachineThatLosesPowerIsSilentUntilItIsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := connect(t, time.Millisecond)
		plugIn := p.Unplug("b")
		p.b.Close()
		send(t, p.client, "anyone there?")
		expect(t, p.client, "", os.ErrDeadlineExceeded)
		plugIn()
		expect(t, p.client, "", syscall.ECONNRESET)
		if _, err := p.a.Dial(t.Context(), "tcp", "b:1"); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("a dial to a closed port: %v", err)
		}
	})
}

func TestAPausedProcessSendsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := connect(t, time.Millisecond)
		resume := p.a.process.Pause()
		go func() { _, _ = io.WriteString(p.client, "late") }()
		expect(t, p.server, "", os.ErrDeadlineExceeded)
		resume()
		expect(t, p.server, "late", nil)
	})
}
