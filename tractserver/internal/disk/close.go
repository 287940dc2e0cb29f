package disk

import (
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/wire"
)

// Close waits for the calls under way, and leaves proof that they were flushed.
// Later calls that can fail give wire.ErrUnavailable; the rest go on describing
// the disk as it was.
func (d *Disk) Close() error {
	d.mu.Lock()
	already := d.closed
	d.closed = true
	d.mu.Unlock()
	if already {
		return fmt.Errorf("disk %s is closed: %w", d.identity.Disk, wire.ErrUnavailable)
	}
	d.calls.Wait()
	close(d.closing)
	d.workers.Wait()

	var err error
	if d.Failure() == nil {
		err = d.committer.journal.Seal()
		d.space.StartWatch()
		d.trim()
	}
	d.space.Close()
	return errors.Join(err, d.device.Close())
}
