package job

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"time"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/bucket"
)

// Bins flow over a connection from each worker to each other one. An empty bin is
// the last, so that a sender's death is not taken for the end of its records.
//
//	| bytes: uint32 | records | bytes | records | … | 0 |

// An inflow is the connection on which a peer sends its bins.
type inflow struct {
	peer int
	conn net.Conn
}

// accept hands a peer's connection to the task, and returns when the task has ended.
func (t *task) accept(flow inflow) {
	select {
	case t.inflows <- flow:
		<-t.ended
	case <-t.ended:
	}
}

func (t *task) sendBins(ctx context.Context, peer int, bins *scatter) (err error) {
	defer func() {
		if err != nil {
			err = t.peerFailure("sending to", peer, err)
		}
	}()
	conn, err := t.credentials.Dial(ctx, t.Workers[peer])
	if err != nil {
		return err
	}
	if err := binary.Write(conn, binary.BigEndian, hello{t.id.job, t.id.worker, int32(peer)}); err != nil {
		return err
	}
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case bin, more := <-bins.queues[peer]:
			if err := binary.Write(conn, binary.BigEndian, uint32(len(bin))); err != nil || !more {
				return err
			}
			if _, err := conn.Write(bin); err != nil {
				return err
			}
			bins.sent <- bin
		}
	}
}

// receiveBins takes all the bins of whichever peer connects next.
func (t *task) receiveBins(ctx context.Context, own *bucket.Bucket) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(t.Timeout):
		return failure{Text: "a worker has not connected to this one: all must reach each other at the addresses that the head was given", OfPeer: true}
	case flow := <-t.inflows:
		defer context.AfterFunc(ctx, func() { flow.conn.Close() })()
		if err := flow.drain(ctx, own, t.Format.Bytes); err != nil {
			return t.peerFailure("receiving from", flow.peer, err)
		}
		return nil
	}
}

func (t *task) peerFailure(doing string, peer int, err error) error {
	return failure{Text: fmt.Sprint(doing, " ", workerError(t.Workers, peer, err)), OfPeer: true}
}

func (f inflow) drain(ctx context.Context, own *bucket.Bucket, recordBytes int) error {
	for {
		var bytes uint32
		switch err := binary.Read(f.conn, binary.BigEndian, &bytes); {
		case err != nil:
			return fmt.Errorf("%w: %w", ErrLost, err)
		case bytes == 0:
			return nil
		case bytes > maxBinBytes || int(bytes)%recordBytes != 0:
			return fmt.Errorf("a bin cannot have %d bytes", bytes)
		}
		if err := own.Add(ctx, f.conn, int(bytes)); err != nil {
			return err
		}
	}
}
