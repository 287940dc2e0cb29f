package disk

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

// The most that one SetRecords takes: bytes of values, bytes of names, and names.
const maxValueBytes, maxNameBytes, maxNames = 4 << 20, 1 << 20, 1 << 16

// SetRecords stores named values, durably and all or none. A nil value deletes
// its name. On a full disk it draws on a reserve of its own.
//
// It waits its turn with other changes: when it returns, every Write that was
// admitted before it was called is visible to Stat and Scan.
func (d *Disk) SetRecords(records map[string][]byte) error {
	return d.SetRecordsContext(context.Background(), records)
}

// SetRecordsContext is SetRecords, and also gives up when ctx ends. They may then still be stored.
func (d *Disk) SetRecordsContext(ctx context.Context, records map[string][]byte) error {
	if err := d.enter(); err != nil {
		return err
	}
	defer d.calls.Done()
	var valueBytes, nameBytes int
	for name, value := range records {
		valueBytes, nameBytes = valueBytes+len(value), nameBytes+len(name)
	}
	if valueBytes > maxValueBytes || nameBytes > maxNameBytes || len(records) > maxNames {
		return fmt.Errorf("%d records with %d bytes of names and %d of values: the limits are %d, %d and %d",
			len(records), nameBytes, valueBytes, maxNames, maxNameBytes, maxValueBytes)
	}
	// The committer may need them after the caller has given up.
	own := make(map[string][]byte, len(records))
	for name, value := range records {
		own[name] = bytes.Clone(value)
	}
	return d.committer.submitContext(ctx, &request{exclusive: func(c *committer) error { return c.setRecords(own) }})
}

// Records returns a copy of the named values.
func (d *Disk) Records() map[string][]byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.index.Named()
}

func (c *committer) setRecords(records map[string][]byte) error {
	if len(records) == 0 {
		return nil
	}
	var encoded []byte
	liveBytes := c.index.LiveBytes()
	for _, name := range slices.Sorted(maps.Keys(records)) {
		r := format.Record{Type: format.Unset, Name: name, Value: records[name]}
		liveBytes -= int64(c.index.NamedBytes(name))
		if r.Value != nil {
			r.Type = format.Set
			liveBytes += int64(format.NamedBytes(name, r.Value))
		}
		encoded = r.Append(encoded)
	}
	// Grow the journal to its preferred size if there is space, and at least to
	// the smallest safe size.
	blocks := format.BatchBlocks(len(encoded))
	if err := ignoreFull(c.growJournal(c.wantedBlocks(liveBytes), space.Ordinary)); err != nil {
		return err
	}
	if err := c.growJournal(c.leastBlocks(blocks, liveBytes), space.Metadata); err != nil {
		return err
	}
	if err := c.makeRoom(blocks, liveBytes); err != nil {
		return err
	}
	return c.log(encoded)
}
