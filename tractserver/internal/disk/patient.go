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

// Recovery takes a block that it cannot read for lost. It drops what the block recorded, and
// frees those tracts' space. Behind a loose cable that would destroy intact data.
//
// So a patientReader passes an error on only if it lasts for the timeout, while the device
// goes on answering for its superblocks. If it does not, recovery must end without writing.
type patientReader struct {
	ctx    context.Context
	device *guard
	// waited counts over the whole recovery: a disk with one bad block is likely to have more.
	waited time.Duration
	// fault, once set, says that no error of this reader is to be believed.
	fault error
}

func (p *patientReader) read(into []byte, offset int64) error {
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

func (p *patientReader) deviceAnswers() bool {
	block := buffer.Aligned(format.BlockBytes)
	return p.device.Read(block, 0) == nil || p.device.Read(block, format.SuperblockBytes) == nil
}

func (p *patientReader) pause(cause error) {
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
