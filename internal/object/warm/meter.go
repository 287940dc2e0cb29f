package warm

import (
	"context"
	"io"
	"time"
)

// A meter is the way into a volume: it counts, throttles and reports.
type meter struct {
	ctx     context.Context
	pass    *pass
	sink    io.Writer
	written int64
	// err tells a failure of the volume from one of the blob being read.
	err error
}

func (m *meter) Write(p []byte) (n int, err error) {
	if m.err = m.pass.throttle.wait(m.ctx, len(p)); m.err == nil {
		n, m.err = m.sink.Write(p)
	}
	m.written += int64(n)
	m.pass.progress.DoneBytes += int64(n)
	m.pass.report(m.pass.progress)
	return n, m.err
}

// A throttle holds a stream to a rate, if it has one.
type throttle struct {
	bytesPerSecond int64
	// paidUntil is when all that has passed would have, at that rate.
	paidUntil time.Time
}

// slack lets the stream run ahead and behind, so that it need not sleep for every frame.
const slack = 20 * time.Millisecond

func (t *throttle) wait(ctx context.Context, bytes int) error {
	if t.bytesPerSecond == 0 {
		return nil
	}
	if earliest := time.Now().Add(-slack); t.paidUntil.Before(earliest) {
		t.paidUntil = earliest
	}
	t.paidUntil = t.paidUntil.Add(time.Duration(bytes) * time.Second / time.Duration(t.bytesPerSecond))
	if debt := time.Until(t.paidUntil); debt > slack {
		select {
		case <-time.After(debt):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}
