package disk

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/journal"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

// recover rebuilds the index and the free space. It may be cut short at any point.
func (d *Disk) recover(ctx context.Context, j *journal.Journal, info device.Info, limits space.Limits) error {
	owned := format.Sorted(j.Superblock().Journal)
	if end := owned[len(owned)-1].End(); !info.IsFile && end > endBlock(info) {
		return fmt.Errorf("%w: it has shrunk, and its journal reaches byte %d", ErrTooSmall, end*format.BlockBytes)
	}
	// A killed process leaves writes that are readable but not durable. Flush
	// them before recovery relies on them.
	if err := d.device.failIfFull(d.device.Flush()); err != nil {
		return err
	}
	r := replay{disk: d, reader: retryReader{ctx: ctx, device: d.device}, end: endBlock(info)}
	if err := r.run(j); err != nil {
		return err
	}
	taken, evicted := d.claimBlocks(owned, r.end)
	damaged := r.lostBlocks > 0 || r.badRecords > 0 || evicted > 0
	if damaged {
		j.SetDamaged(true)
		d.logger.Error("disk is damaged; serving what verifies", zap.Int64("lost_journal_blocks", r.lostBlocks),
			zap.Int("unusable_records", r.badRecords), zap.Int("tracts_without_blocks", evicted))
	}
	d.damaged.Store(j.Superblock().Damaged)

	if d.Failure() != nil {
		var err error
		d.space, err = space.New(d.device, limits, taken)
		return err
	}
	// A sparse copy of the file has holes where the journal counts on space.
	for _, e := range append(owned, format.Extent{Blocks: format.JournalStart}) {
		if err := ignoreFull(d.device.Reserve(e.Offset(), e.Bytes())); err != nil {
			return err
		}
	}
	var err error
	if d.space, err = space.New(d.device, limits, taken); err != nil {
		return err
	}
	// On a full copy-on-write file system even this overwrite fails. Open for
	// reads anyway: the first batch tries the save again.
	if err := j.Save(); err != nil {
		return ignoreFull(err)
	}
	d.reportPunch(d.space.Sweep())
	if damaged {
		// Checkpoint past the damage, so that the next recovery does not meet it.
		return ignoreFull(d.committer.fullCheckpoint())
	}
	return nil
}

func ignoreFull(err error) error {
	if errors.Is(err, base.ErrFull) {
		return nil
	}
	return err
}

// A replay rebuilds the index from the journal. It holds each batch back until
// it has seen the next, which may be a Void record that cancels part of it.
type replay struct {
	disk       *Disk
	reader     retryReader
	end        int64 // of the device
	held       format.Batch
	records    []format.Record // of held
	lostBlocks int64
	badRecords int
}

func (r *replay) run(j *journal.Journal) error {
	r.disk.index.BeginCheckpoint(j.Tail())
	outcome := j.Replay(r.reader.read, r.visit)
	r.lostBlocks = outcome.LostBlocks
	var torn []int
	if outcome.InDoubt {
		torn = r.findTorn()
	}
	if r.reader.fault != nil {
		return r.reader.fault
	}
	r.applyHeld(torn)
	if len(torn) == 0 || r.disk.Failure() != nil {
		return nil //nolint:nilerr // A failed disk opens for reads, and writes nothing that would vouch for the batch.
	}
	// Any later write would tell the next recovery that the torn batch was
	// flushed. So the very next write must be the record that voids the torn
	// tracts.
	r.disk.logger.Info("dropped unfinished writes", zap.Int("tracts", len(torn)))
	void := format.NewVoid(torn)
	return r.disk.device.failIfFull(j.Append(void.Append(nil), r.disk.index.Checkpoint()))
}

func (r *replay) visit(batch *format.Batch) {
	var voided []int
	if len(batch.Records) > 0 && format.Type(batch.Records[0]) == format.Void && batch.Position == r.held.End() {
		if void, err := format.DecodeRecords(nil, batch.Records); err == nil {
			voided = void[0].Voided()
		}
	}
	r.applyHeld(voided)

	r.held.Position, r.held.Checkpoint = batch.Position, batch.Checkpoint
	r.held.Records = append(r.held.Records[:0], batch.Records...)
	var err error
	if r.records, err = format.DecodeRecords(r.records[:0], r.held.Records); err != nil {
		r.badRecords++
	}
}

func (r *replay) applyHeld(except []int) {
	index := &r.disk.index
	if r.held.Checkpoint > index.Checkpoint() {
		index.BeginCheckpoint(r.held.Checkpoint)
	}
	for i := range r.records {
		if !slices.Contains(except, i) {
			index.Apply(&r.records[i], r.held.Position)
		}
	}
}

// findTorn returns the numbers of the held batch's records whose data fails its
// checksums. Each tract is judged alone: the batch may have been acknowledged
// and one tract corrupted since, and the others must then survive.
func (r *replay) findTorn() (torn []int) {
	for i := range r.records {
		if r.records[i].Type == format.Put && r.isTorn(&r.records[i].Tract) {
			torn = append(torn, i)
		}
	}
	return torn
}

func (r *replay) isTorn(t *format.Tract) bool {
	// A crash can also lose a file's growth. Reads past the end return zeros, so
	// a tract of zeros would pass its checksums.
	if slices.ContainsFunc(t.AppendExtents(nil), func(e format.Extent) bool { return e.End() > r.end }) {
		return true
	}
	buf := r.disk.buffers.Get(t.Length)
	defer r.disk.buffers.Put(buf)
	if err := r.disk.load(r.reader.read, t, 0, buf); err != nil {
		r.badRecords++ // It may be whole or not. Keep it, and say so.
		return false
	}
	return model.Verify(t.ID, 0, buf, t.AppendSums(nil, 0, model.Chunks(t.Length))) != nil
}
