package warm

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/places"
)

// withWriteLock does work while no other pass of this process writes.
func (p *pass) withWriteLock(ctx context.Context, work func() error) error {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// open returns the cells that can be written to, the emptiest for its site's size first.
func (p *pass) open(ctx context.Context) (writeonce.Opening, error) {
	if err := p.keepLease(ctx); err != nil {
		return writeonce.Opening{}, err
	}
	opening, err := p.blobs.OpenCells(ctx, p.code)
	if err != nil || len(opening.Cells) == 1 {
		return opening, err
	}
	tables := make([]uint16, len(opening.Cells))
	for i, cell := range opening.Cells {
		tables[i] = uint16(cell.Table)
	}
	counts, err := p.catalog.CellCounts(ctx, tables)
	if err != nil {
		return opening, err
	}
	fullness := func(cell writeonce.Cell) float64 {
		return float64(counts[slices.Index(tables, uint16(cell.Table))]) / cell.Weight
	}
	slices.SortStableFunc(opening.Cells, func(a, b writeonce.Cell) int { return cmp.Compare(fullness(a), fullness(b)) })
	return opening, nil
}

// noteWrite returns the current sweep period, and tells the sweeper that this process may leave an orphan in it.
func (p *pass) noteWrite(ctx context.Context) (catalog.SweepPeriod, error) {
	state, err := p.catalog.SweepState(ctx)
	if err == nil && p.config.NoteWrite != nil {
		p.config.NoteWrite(state.Period)
	}
	return state.Period, err
}

// write stores what produce writes as a new blob in each cell, all at once. It
// returns only when every shard of each is durable.
func (p *pass) write(ctx context.Context, since writeonce.Epoch, cells []writeonce.Cell, produce func(*meter) error) (catalog.Written, error) {
	born, err := p.noteWrite(ctx)
	if err != nil {
		return catalog.Written{}, err
	}
	streaming, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	written := catalog.Written{Places: make([]catalog.Place, len(cells)), Since: uint64(since)}
	var writers sync.WaitGroup
	var sinks []io.Writer
	for i, cell := range cells {
		source, sink := io.Pipe()
		sinks = append(sinks, sink)
		writers.Go(func() {
			blob := writeonce.Blob{GUID: writeonce.GUID(catalog.NewBlobID(born)), Table: cell.Table, Size: writeonce.UnknownSize}
			blob, err := p.blobs.Write(streaming, blob, source, nil)
			written.Places[i] = places.Of(blob)
			if err != nil {
				fail(err)
			}
			source.CloseWithError(err)
		})
	}
	err = produce(&meter{ctx: streaming, pass: p, sink: io.MultiWriter(sinks...)})
	for _, sink := range sinks {
		sink.(*io.PipeWriter).CloseWithError(err)
	}
	writers.Wait()
	if err = cmp.Or(context.Cause(streaming), err); err != nil {
		p.discard(ctx, written)
	}
	return written, err
}

// discardUncommitted deletes what was written for a commit that was refused, and returns the commit's error.
func (p *pass) discardUncommitted(ctx context.Context, written catalog.Written, err error) error {
	if errors.Is(err, catalog.ErrOutcomeUnknown) {
		return err // It may have its name. If it has not, the sweeper finds it.
	}
	p.discard(ctx, written)
	if errors.Is(err, catalog.ErrCellClosed) {
		// The cell was closed by a pass that stopped before dropping it. Drop it now, and
		// the next pass builds another.
		for _, place := range written.Places {
			err = errors.Join(err, p.drop(ctx, writeonce.TableID(place.Table)))
		}
	}
	return err
}

func (p *pass) discard(ctx context.Context, written catalog.Written) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	for _, place := range written.Places {
		if place.Size == 0 {
			continue
		}
		if _, err := p.blobs.Delete(ctx, places.Blob(place)); err != nil {
			p.log.Debug("a volume with no name stays until it is swept", zap.Error(err))
		}
	}
}
