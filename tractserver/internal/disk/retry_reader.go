package disk

import (
	"context"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// minReadAttempts is the least that recovery tries a read before it believes an error.
const minReadAttempts = 3

// A retryReader retries the reads of recovery.
//
// The loss that it prevents: recovery treats an unreadable journal block as
// lost. It drops the block's records, and frees the space of their tracts. If
// the cause was only a loose cable, that destroys intact data.
//
// So a read error is believed only if it lasts for the whole timeout while the
// superblocks stay readable. If they do not, recovery must end without writing.
type retryReader struct {
	ctx    context.Context
	device *monitoredDevice
	// waited counts over the whole recovery: a disk with one bad block is likely to have more.
	waited time.Duration
	// fault is set when the whole device is unreadable, or ctx has ended.
	// Recovery must then fail, and not count any block as lost.
	fault error
}

func (p *retryReader) read(into []byte, offset int64) error {
	for attempt := 1; p.fault == nil; attempt++ {
		err := p.device.Read(into, offset)
		switch {
		case err == nil:
			return nil
		case !p.deviceAnswers():
			p.fault = fmt.Errorf("%w, so nothing was changed: %w", base.ErrUnreadable, err)
		case p.waited < p.device.timeout:
			p.pause(err)
		case attempt >= minReadAttempts:
			return err
		}
	}
	return p.fault
}

func (p *retryReader) deviceAnswers() bool {
	block := buffer.Aligned(format.BlockBytes)
	return p.device.Read(block, 0) == nil || p.device.Read(block, format.SuperblockBytes) == nil
}

func (p *retryReader) pause(cause error) {
	if p.waited == 0 {
		p.device.logger.Warn("cannot read part of the disk; trying again before counting it as lost",
			zap.Duration("for", p.device.timeout), zap.Error(cause))
	}
	step := max(p.device.timeout/timeoutTicks, time.Millisecond)
	if err := clock.Sleep(p.ctx, step); err != nil {
		p.fault = cancelled(err)
		return
	}
	p.waited += step
}
