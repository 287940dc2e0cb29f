package tractserver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

const (
	// adoptTimeout is how long a request waits for the disk to catch up with its sender.
	adoptTimeout = 2 * time.Second
	// listTracts ends a page of ListRows once so many tracts have been scanned,
	// whether or not they matched.
	listTracts  = 16 << 10
	probeRecord = "probe"
)

// WriteTract implements wire.TractServer.
func (s *diskServer) WriteTract(ctx context.Context, tract *model.Tract, options wire.WriteOptions) error {
	if tract.ID.Mutable() != (tract.Kind == model.Mutable) {
		return fmt.Errorf("tract %s cannot be of kind %d: %w", tract.ID, tract.Kind, base.ErrRefused)
	}
	if _, err := s.await(ctx, options.Version); err != nil {
		return err
	}
	admit := func() error {
		if row, slot, ok := s.ownSlot(tract.ID); !ok || row.Version != options.Version || (slot.State == tlt.Away && !options.Repair) {
			return fmt.Errorf("tract %s at version %d: %w", tract.ID, options.Version, base.ErrStaleRow)
		}
		return nil
	}
	// This early check only saves I/O. The check at commit is the one that
	// counts.
	if err := admit(); err != nil {
		return err
	}
	// Backup writes do not count as client load: repair itself causes them, and
	// must not slow down for them.
	if tract.Kind != model.Backup {
		s.pacer.noteClient()
	}
	s.traffic.begin(tract.Length)
	defer s.traffic.end(tract.Length)
	if err := s.limiter.Wait(ctx, tract.Length); err != nil {
		return err
	}
	how := disk.WriteOptions{Reserve: options.Repair, Admit: admit}
	if options.Conditional {
		how.Base = new(options.Base)
	}
	return s.writeContext(ctx, tract, how)
}

func (s *diskServer) write(tract *model.Tract, options disk.WriteOptions) error {
	return s.writeContext(context.Background(), tract, options)
}

func (s *diskServer) writeContext(ctx context.Context, tract *model.Tract, options disk.WriteOptions) error {
	err := s.disk.WriteContext(ctx, tract, options)
	s.lineage.noteWrite(tract)
	if errors.Is(err, base.ErrDiskFailed) {
		s.beatNow.send()
	}
	return err
}

// ReadTract implements wire.TractServer. Write-once data is good at any version.
func (s *diskServer) ReadTract(ctx context.Context, id model.TractID, offset int, buf []byte) (reading wire.Reading, err error) {
	began := time.Now()
	s.pacer.noteClient()
	reading.Load = s.traffic.begin(len(buf))
	defer s.traffic.end(len(buf))
	if err = s.limiter.Wait(ctx, len(buf)); err == nil {
		reading.Bytes, reading.Sums, err = s.disk.ReadCachedContext(ctx, id, offset, buf)
	}
	reading.Load.Took = time.Since(began)
	return reading, err
}

// DeleteTracts implements wire.TractServer.
func (s *diskServer) DeleteTracts(ctx context.Context, ids []model.TractID) error {
	if slices.ContainsFunc(ids, model.TractID.Mutable) {
		return fmt.Errorf("a mutable tract goes only with its blob: %w", base.ErrRefused)
	}
	return s.deleteContext(ctx, ids, nil)
}

func (s *diskServer) delete(ids []model.TractID, admit func(model.TractID) bool) error {
	return s.deleteContext(context.Background(), ids, admit)
}

func (s *diskServer) deleteContext(ctx context.Context, ids []model.TractID, admit func(model.TractID) bool) error {
	s.deleting.Store(&ids, nil)
	defer s.deleting.Delete(&ids)
	return s.disk.DeleteContext(ctx, ids, admit)
}

// keeps reports whether the disk has a tract, and is not deleting it. A write's
// Admit cannot rely on the index alone, which does not yet show a delete that
// is ahead of the write in the same batch.
func (s *diskServer) keeps(id model.TractID) bool {
	for ids := range s.deleting.Range {
		if slices.Contains(*ids.(*[]model.TractID), id) {
			return false
		}
	}
	_, ok := s.disk.Stat(id)
	return ok
}

// ListTracts implements wire.TractServer.
func (s *diskServer) ListTracts(_ context.Context, cursor uint32) (wire.TractPage, error) {
	tracts, next := s.disk.Scan(cursor)
	return wire.TractPage{Tracts: tracts, Next: next}, nil
}

// ListRows implements wire.Disk. The preconditions are checked for every page,
// since the disk may have restarted with damage between two pages.
func (s *diskServer) ListRows(ctx context.Context, query *wire.RowQuery) (wire.TractPage, error) {
	layout, err := s.await(ctx, query.Epoch)
	if err != nil {
		return wire.TractPage{}, err
	}
	if layout.damaged {
		return wire.TractPage{}, fmt.Errorf("%w: the disk's slots are about to be refilled", base.ErrUnavailable)
	}
	wanted, err := s.rowsToList(layout, query)
	if err != nil {
		return wire.TractPage{}, err
	}
	page := wire.TractPage{Next: query.Cursor}
	for seen := 0; seen < listTracts; {
		var tracts []model.TractInfo
		tracts, page.Next = s.disk.Scan(page.Next)
		for _, tract := range tracts {
			if tract.ID.Table == query.Table && wanted[tlt.RowOf(tract.ID.Blob, int64(tract.ID.Tract), query.Length)] {
				page.Tracts = append(page.Tracts, tract)
			}
		}
		seen += len(tracts)
		if page.Next == 0 {
			break
		}
	}
	return page, nil
}

func (s *diskServer) rowsToList(layout *adopted, query *wire.RowQuery) (map[int]bool, error) {
	share := layout.shares[query.Table]
	if share == nil || share.Length != query.Length {
		return nil, fmt.Errorf("table %d does not have %d rows: %w", query.Table, query.Length, base.ErrStaleRow)
	}
	wanted := make(map[int]bool, len(query.Rows))
	for _, row := range query.Rows {
		if slot, ok := share.Rows[row].Slot(s.id); !query.AnyHolder && (!ok || slot.State != tlt.Current) {
			return nil, fmt.Errorf("the disk is not current in row %d: %w", row, base.ErrStaleRow)
		}
		wanted[row] = true
	}
	return wanted, nil
}

// FetchTract implements wire.Disk.
func (s *diskServer) FetchTract(ctx context.Context, id model.TractID, buf []byte) (*model.Tract, error) {
	info, ok := s.disk.Stat(id)
	if ok && id.Mutable() {
		return s.fetchMutable(ctx, info, buf)
	}
	s.traffic.begin(info.Length)
	defer s.traffic.end(info.Length)
	if err := s.limiter.Wait(ctx, info.Length); err != nil {
		return nil, err
	}
	return fetchWhole(ctx, s.disk, id, buf)
}

func fetchWhole(ctx context.Context, from *disk.Disk, id model.TractID, buf []byte) (*model.Tract, error) {
	info, ok := from.Stat(id)
	switch {
	case !ok:
		return nil, fmt.Errorf("tract %s: %w", id, base.ErrNoTract)
	case info.Length > len(buf):
		return nil, fmt.Errorf("tract %s has %d bytes, not %d: %w", id, info.Length, len(buf), base.ErrCorrupt)
	}
	n, sums, err := from.ReadContext(ctx, id, 0, buf[:info.Length])
	if err != nil {
		return nil, err
	}
	return &model.Tract{TractInfo: info, Data: [][]byte{buf[:n]}, Sums: sums}, nil
}

// Probe implements wire.Disk. It makes a small durable write, and fails at once
// if the device is hung.
func (s *diskServer) Probe(ctx context.Context) error {
	if err := s.disk.Hang(); err != nil {
		return err
	}
	return s.disk.SetRecordsContext(ctx, map[string][]byte{probeRecord: {1}})
}
