// Package job runs a sort: a head that directs it, and workers that do it.
//
//	head              worker
//	plan       ─►
//	           ◄─     ready
//	start      ─►     once all are ready; connects to every other worker
//	           ◄─     ask      until a grant is empty; bins flow between the workers
//	grant      ─►
//	           ◄─     done     its output is durable
//	keep       ─►     once all are done
//	           ◄─     kept
//
// A worker that loses the head before "keep" deletes its blobs, and the head deletes
// everyone's unless all say "kept". So either can die and leave nothing, and no
// output is announced that a worker might still delete.
package job

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
)

// ErrLost means that the process at the other end died, stopped, or cannot be reached.
var ErrLost = errors.New("lost contact")

// A hello opens each connection to a worker.
type hello struct {
	Job [16]byte
	// From is the index of the worker that will send bins to worker To, or fromHead.
	From, To int32
}

const fromHead = -1

// A plan is one worker's part in a sort.
type plan struct {
	Workers              []string
	Input                string
	Format               record.Format
	Boundaries           []boundary
	MemoryBytes          int64
	Output, Intermediate string
	Replicas             int
	Timeout              time.Duration
}

// A Report is what one worker did.
type Report struct {
	TractsRead, Records, SpilledBytes int64
}

type kind int

const (
	kindPulse kind = iota
	kindPlan
	kindReady
	kindStart
	kindAsk
	kindGrant
	kindDone
	kindKeep
	kindKept
	kindFailed
)

type message struct {
	Kind    kind
	Plan    *plan
	Grant   span
	Report  Report
	Failure failure
}

// A failure is why a worker gave up.
type failure struct {
	Text string
	// OfPeer means that a connection to another worker broke.
	OfPeer bool
}

func (f failure) Error() string { return f.Text }

// A control is one end of the connection between the head and a worker.
type control struct {
	conn    net.Conn
	timeout time.Duration
	decoder *gob.Decoder

	mu      sync.Mutex
	encoder *gob.Encoder
}

func newControl(conn net.Conn, timeout time.Duration) *control {
	return &control{conn: conn, timeout: timeout, decoder: gob.NewDecoder(conn), encoder: gob.NewEncoder(conn)}
}

func (c *control) send(m message) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	_ = c.conn.SetWriteDeadline(time.Now().Add(c.timeout)) // If it is closed, the write fails.
	if err := c.encoder.Encode(m); err != nil {
		return fmt.Errorf("%w: %w", ErrLost, err)
	}
	return nil
}

// receive returns the next message that is not a heartbeat.
func (c *control) receive() (message, error) {
	for {
		var m message
		_ = c.conn.SetReadDeadline(time.Now().Add(c.timeout)) // If it is closed, the read fails.
		switch err := c.decoder.Decode(&m); {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return m, fmt.Errorf("%w: silent for %v", ErrLost, c.timeout)
		case err != nil:
			return m, fmt.Errorf("%w: it died or hung up (%w)", ErrLost, err)
		case m.Kind == kindFailed:
			return m, m.Failure
		case m.Kind != kindPulse:
			return m, nil
		}
	}
}

// sendHeartbeats shows that this end is alive, until ctx or the connection ends.
func (c *control) sendHeartbeats(ctx context.Context) {
	ticker := time.NewTicker(c.timeout / 4)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if c.send(message{Kind: kindPulse}) != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

func unexpected(m message) error { return fmt.Errorf("unexpected message of kind %d", m.Kind) }

func workerError(addresses []string, worker int, err error) error {
	return fmt.Errorf("worker %d at %s: %w", worker+1, addresses[worker], err)
}
