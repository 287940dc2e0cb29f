package warm

import (
	"context"
	"io"
	"time"

	"github.com/flatstore/flatstore/internal/base/throttle"
)

// A meter is the writer of a new volume. It counts the bytes, limits their rate and reports progress.
type meter struct {
	ctx     context.Context
	pass    *pass
	sink    io.Writer
	written int64
	// err tells a failure of the volume from one of the blob being read.
	err error
}

func (m *meter) Write(p []byte) (n int, err error) {
	if m.err = m.pass.throttle.Wait(m.ctx, len(p)); m.err == nil {
		n, m.err = m.sink.Write(p)
	}
	m.written += int64(n)
	m.pass.progress.DoneBytes += int64(n)
	m.pass.report(m.pass.progress)
	return n, m.err
}

// newThrottle returns a limiter with enough slack that the stream need not sleep for every frame.
func newThrottle(bytesPerSecond int64) *throttle.Limiter {
	return throttle.New(bytesPerSecond, 20*time.Millisecond)
}
