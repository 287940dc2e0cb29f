package disk

import (
	"context"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
)

// deletesPerRequest keeps a long Delete from holding up writes, and its batches within the journal's slack.
const deletesPerRequest = 2048

// Delete removes tracts durably, also from a full disk. Absent ones are fine.
// After an error, any of them may be gone.
//
// If admit is set it is called like WriteOptions.Admit, for each tract that the
// disk holds at that moment, and false keeps the tract.
func (d *Disk) Delete(ids []model.TractID, admit func(model.TractID) bool) error {
	return d.DeleteContext(context.Background(), ids, admit)
}

// DeleteContext is Delete, and also gives up when ctx ends.
func (d *Disk) DeleteContext(ctx context.Context, ids []model.TractID, admit func(model.TractID) bool) error {
	return d.delete(ctx, ids, func(held model.TractInfo) bool { return admit == nil || admit(held.ID) })
}

// Free deletes those of the mutable tracts that belong to the given life of
// their blob, or to an earlier one.
func (d *Disk) Free(ids []model.TractID, life model.Life) error {
	return d.FreeContext(context.Background(), ids, life)
}

// FreeContext is Free, and also gives up when ctx ends.
func (d *Disk) FreeContext(ctx context.Context, ids []model.TractID, life model.Life) error {
	return d.delete(ctx, ids, func(held model.TractInfo) bool { return held.Stamp.Life <= life })
}

func (d *Disk) delete(ctx context.Context, ids []model.TractID, admit func(model.TractInfo) bool) error {
	if err := d.enter(); err != nil {
		return err
	}
	defer d.calls.Done()
	for part := range slices.Chunk(ids, deletesPerRequest) {
		if d.committer.unanswered.Load() == 0 && d.device.refusedFlushes.Load() == 0 && !slices.ContainsFunc(part, d.has) {
			continue
		}
		if err := d.committer.submitContext(ctx, &request{deletes: part, admitDelete: admit}); err != nil {
			return err
		}
	}
	// Report a failed disk even if there was nothing to delete: a write that it
	// refused may reappear after a restart.
	return d.Failure()
}

func (d *Disk) has(id model.TractID) bool {
	_, ok := d.Stat(id)
	return ok
}
