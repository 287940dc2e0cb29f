package objects

import (
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/places"
)

const (
	// maxLookups bounds the attempts to check an object that keeps being overwritten.
	maxLookups = 32
	// maxFaults bounds the details that are kept of one object.
	maxFaults = 16
)

var errNoRecord = errors.New("the catalog has no record of its data")

// A loader returns an object's parts as they were listed, or if it is asked again, as they are now.
type loader func(again bool) ([]catalog.Part, error)

// checkObject fills in a finding. It reports false if the object has gone, or never stays long enough to be read.
func (w *walker) checkObject(ctx context.Context, finding *Finding, atOnce int, load loader) (exists bool, err error) {
	name := *finding
	// If the same parts' records are missing on several lookups in a row, they are
	// lost, and the object was not merely overwritten.
	var last []catalog.Part
	unchanged := true
	for attempt := range maxLookups {
		*finding = name
		parts, err := load(attempt > 0)
		if err == nil {
			err = w.checkParts(ctx, parts, atOnce, finding)
		}
		switch {
		case wasDeleted(err):
			return false, nil
		case !errors.Is(err, catalog.ErrReplaced):
			return true, err
		}
		unchanged = attempt == 0 || (unchanged && slices.EqualFunc(parts, last, func(a, b catalog.Part) bool { return a.Blob == b.Blob }))
		last = parts
	}
	finding.Unreadable, finding.Lost, finding.Faults, finding.MoreFaults = true, true, []error{errNoRecord}, 0
	return unchanged, nil
}

func (w *walker) checkParts(ctx context.Context, parts []catalog.Part, atOnce int, finding *Finding) error {
	var blobs errgroup.Group
	blobs.SetLimit(atOnce)
	var mu sync.Mutex
	for _, part := range parts {
		finding.Bytes += part.Size
		if part.Blob == (catalog.BlobID{}) || ctx.Err() != nil {
			continue
		}
		blobs.Go(func() error {
			found, err := w.checkBlob(ctx, part.Blob)
			mu.Lock()
			defer mu.Unlock()
			finding.merge(found)
			return err
		})
	}
	return errors.Join(blobs.Wait(), ctx.Err())
}

func (f *Finding) merge(other Finding) {
	kept := min(len(other.Faults), maxFaults-len(f.Faults))
	f.Faults, f.MoreFaults = append(f.Faults, other.Faults[:kept]...), f.MoreFaults+len(other.Faults)-kept
	f.Unreadable, f.Lost, f.Repaired = f.Unreadable || other.Unreadable, f.Lost || other.Lost, f.Repaired+other.Repaired
}

// checkBlob reports a fault only if the blob is still in the same places after it was read. The
// places are pinned too, so that a repair does not bring back what was freed, but a pin can lapse.
func (w *walker) checkBlob(ctx context.Context, id catalog.BlobID) (Finding, error) {
	for {
		blobs, read, err := w.hold(ctx, []catalog.BlobID{id})
		if err != nil {
			return Finding{}, err
		}
		found, err := w.checkPlaces(ctx, blobs[0])
		read.close()
		if err != nil || len(found.Faults) == 0 {
			return found, err
		}
		now, err := w.catalog.Blobs(ctx, []catalog.BlobID{id})
		if err != nil {
			return Finding{}, err
		}
		if slices.EqualFunc(piecesOf(now[0]), piecesOf(blobs[0]), func(a, b places.Piece) bool { return a.Place == b.Place }) {
			return found, nil
		}
	}
}

func piecesOf(blob catalog.Blob) []places.Piece {
	if blob.Warm == nil {
		return []places.Piece{{Place: blob.Place()}}
	}
	return places.Pieces(blob.Place(), blob.Warm.Redundancy)
}

// A hole is a range that one place cannot supply.
type hole struct {
	Span
	uncertain bool
}

// checkPlaces reads the blob's range of its place and of its redundancy in other
// sites. Bytes are unreadable only if neither can supply them.
func (w *walker) checkPlaces(ctx context.Context, blob catalog.Blob) (found Finding, err error) {
	pieces, extent := piecesOf(blob), extentOf(blob, Span{Length: blob.Size})
	var own, guards []hole
	for i, piece := range pieces {
		if w.volumes.vouchesFor(piece.Place) {
			continue
		}
		faults, err := w.checker.Check(ctx, writeonce.Extent{
			Blob: places.Blob(piece.Place), Redundancy: piece.Redundancy, Offset: extent.Offset, Length: extent.Length,
		})
		if err != nil {
			return found, err
		}
		for _, fault := range faults {
			within := Span{extent.Offset, extent.Length}.intersect(Span{fault.Offset, fault.Length})
			switch {
			case within.Length <= 0:
				continue
			case fault.Repaired:
				found.Repaired++
				continue
			case fault.Unreadable && i == 0:
				own = append(own, hole{within, fault.Uncertain})
			case fault.Unreadable:
				guards = append(guards, hole{within, fault.Uncertain})
			}
			found.Faults = append(found.Faults, fault.Err)
		}
	}
	if len(pieces) == 1 {
		// With no redundancy in another site, no missing byte can be supplied.
		guards = []hole{{Span: Span{extent.Offset, extent.Length}}}
	}
	found.Unreadable, found.Lost = overlap(own, guards)
	return found, nil
}

// overlap reports whether some bytes are in both sets of holes, and whether that is certain.
func overlap(some, others []hole) (overlaps, certainly bool) {
	for _, a := range some {
		for _, b := range others {
			if a.intersect(b.Span).Length > 0 {
				overlaps, certainly = true, certainly || (!a.uncertain && !b.uncertain)
			}
		}
	}
	return overlaps, certainly
}

// intersect returns a span with no positive length if the two do not overlap.
func (s Span) intersect(other Span) Span {
	start := max(s.Offset, other.Offset)
	return Span{start, min(s.Offset+s.Length, other.Offset+other.Length) - start}
}
