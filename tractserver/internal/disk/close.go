package disk

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
)

// Close waits for the calls under way, and seals the journal. After Close,
// methods that return an error give base.ErrUnavailable, and the others
// describe the disk as it was.
//
// If the device hangs, the error is a *HungError, and closing continues in the
// background when the device responds. Acknowledged writes are safe either way.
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
		d.space.StartTrimPeriod()
		d.trim()
	}
	return errors.Join(err, d.device.Close())
}
