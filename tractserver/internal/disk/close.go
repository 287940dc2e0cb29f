package disk

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
)

// Close waits for the calls under way, and leaves proof that they were flushed.
// Later calls that can fail give base.ErrUnavailable; the rest go on describing
// the disk as it was.
//
// If the device hangs, the error is a *HungError, and closing goes on when it answers.
// Nothing that was acknowledged depends on that.
func (d *Disk) Close() error {
	d.mu.Lock()
	already := d.closed
	d.closed = true
	d.mu.Unlock()
	if already {
		return fmt.Errorf("disk %s is closed: %w", d.identity.Disk, base.ErrUnavailable)
	}
	_, err := d.device.supervise(context.Background(), d.close)
	return err
}

func (d *Disk) close() error {
	d.calls.Wait()
	d.device.writes.drain()
	close(d.closing)
	d.workers.Wait()

	var err error
	if d.Failure() == nil {
		err = d.committer.journal.Seal()
		d.space.StartWatch()
		d.trim()
	}
	return errors.Join(err, d.device.Close())
}
