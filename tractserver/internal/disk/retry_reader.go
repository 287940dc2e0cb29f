package disk

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

const (
	// wholeReadAttempts is how often a read is tried before it is split into blocks.
	wholeReadAttempts = 3
	// minRounds is the least number of tries that a block gets, however long each takes.
	minRounds = 8
)

// A retryReader retries the reads of recovery.
//
// The loss that it prevents: recovery treats an unreadable journal block as
// lost. It drops the block's records, and frees the space of their tracts. If
// the cause was only a loose cable, that destroys intact data.
//
// So a block is lost only if that very block fails every try for the whole
// timeout, while a superblock is read between the tries and never fails. If the
// device is less reliable than that, recovery must end without writing.
type retryReader struct {
	ctx    context.Context
	device *monitoredDevice
	// lost has the error of each lost block, by its offset.
	lost map[int64]error
	// fault is set when the device is unreadable or unreliable, or ctx has ended.
	// Recovery must then fail, and not count any block as lost.
	fault error
}

// read fills whole blocks. Unless it sets fault, an error means that one of them is lost.
func (p *retryReader) read(into []byte, offset int64) error {
	if p.fault != nil {
		return p.fault
	}
	var blocks []int64
	for at := offset; at < offset+int64(len(into)); at += format.BlockBytes {
		if err := p.lost[at]; err != nil {
			return err
		}
		blocks = append(blocks, at)
	}
	var err error
	for range wholeReadAttempts {
		if err = p.device.Read(into, offset); err == nil {
			return nil
		}
	}
	return p.retryBlocks(blocks, err, func(at int64) error { return p.device.Read(into[at-offset:][:format.BlockBytes], at) })
}

// retryBlocks tries the blocks in rounds, so that a run of bad blocks costs one timeout.
func (p *retryReader) retryBlocks(blocks []int64, cause error, read func(offset int64) error) error {
	control := controlReads{device: p.device}
	for round, began := 1, time.Now(); ; round++ {
		// The number of reads between two tries varies, so that a fault which comes
		// at every nth read cannot strike the same block each time.
		answers, over := control.run(round), round > minRounds && time.Since(began) >= p.device.timeout
		if !answers || (over && !control.reliable()) {
			p.fault = fmt.Errorf("%w, so nothing was changed: %w", base.ErrUnreadable, cause)
			return p.fault
		}
		if over {
			p.noteLost(blocks, cause)
			return cause
		}
		blocks = slices.DeleteFunc(blocks, func(at int64) bool {
			err := read(at)
			if err != nil {
				cause = err
			}
			return err == nil
		})
		if len(blocks) == 0 {
			return nil
		}
		if round == 1 {
			p.device.logger.Warn("cannot read part of the disk; trying again", zap.Duration("for", p.device.timeout), zap.Error(cause))
		}
		if err := clock.Sleep(p.ctx, max(p.device.timeout/timeoutTicks, time.Millisecond)); err != nil {
			p.fault = cancelled(err)
			return p.fault
		}
	}
}

func (p *retryReader) noteLost(blocks []int64, cause error) {
	if p.lost == nil {
		p.lost = map[int64]error{}
	}
	for _, at := range blocks {
		p.lost[at] = cause
	}
}

// controlReads read the superblocks, to tell a bad block from a bad device.
type controlReads struct {
	device *monitoredDevice
	// failed says which superblocks have ever failed.
	failed [2]bool
}

// run reads each superblock so many times, and reports whether any read succeeded.
func (c *controlReads) run(times int) (answers bool) {
	block := buffer.Aligned(format.BlockBytes)
	for number := range c.failed {
		for range times {
			err := c.device.Read(block, int64(number)*format.SuperblockBytes)
			answers, c.failed[number] = answers || err == nil, c.failed[number] || err != nil
			if err != nil {
				break // A bad sector can take seconds to fail.
			}
		}
	}
	return answers
}

// reliable allows for one superblock being a bad block itself.
func (c *controlReads) reliable() bool { return !c.failed[0] || !c.failed[1] }
