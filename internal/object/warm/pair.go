package warm

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/places"
)

const (
	// sitesForPairs is one for each of two volumes, and one for their XOR.
	sitesForPairs = 3
	// minPairRatio is the least ratio of the shorter volume of a pair to the longer. At
	// 10+4 no pair then takes over 2.2× its data.
	minPairRatio = 0.75
	// maxSingles bounds the volumes that are matched at a time.
	maxSingles = 4096
	xorBytes   = 256 << 10
)

// errTooFewSites ends pairing for now. Two copies are as safe, so it is no failure.
var errTooFewSites = errors.New("too few sites have all their disks")

// pair exchanges the second copies of two volumes for their XOR, for as many as it can.
func (p *pass) pair(ctx context.Context) error {
	if p.sites < sitesForPairs {
		return nil
	}
	return p.unlessSurveyed(ctx, &p.surveys.pairing, func(usage catalog.Usage) (took time.Duration, err error) {
		if usage.MirroredBytes == 0 {
			return 0, nil
		}
		if p.cells, err = p.blobs.Cells(ctx); err != nil {
			return 0, err
		}
		began := time.Now()
		var singles []catalog.Volume
		err = p.eachSet(ctx, func(volume catalog.Volume) (err error) {
			if !volume.Redundancy.Exists() || volume.Redundancy.Paired() || p.misplaced(volume) {
				return nil
			}
			if p.backoff.holds(volume.ID) {
				p.deferred = true
			} else if singles = append(singles, volume); len(singles) == maxSingles {
				singles, err = p.match(ctx, singles)
				singles = singles[:min(len(singles), maxSingles/2)]
			}
			return err
		})
		took = time.Since(began)
		if err == nil {
			_, err = p.match(ctx, singles)
		}
		if errors.Is(err, errTooFewSites) {
			p.deferred, err = true, nil
		}
		return took, err
	})
}

// match pairs volumes from the longest down, and returns those left over.
func (p *pass) match(ctx context.Context, singles []catalog.Volume) (left []catalog.Volume, err error) {
	slices.SortFunc(singles, func(a, b catalog.Volume) int { return cmp.Compare(b.Size, a.Size) })
	for len(singles) > 0 {
		longer := singles[0]
		singles = singles[1:]
		at := p.buddyFor(longer.Place, singles)
		if at < 0 {
			left = append(left, longer)
			continue
		}
		if err := p.withWriteLock(ctx, func() error { return p.writePair(ctx, longer.Place, singles[at].Place) }); err != nil {
			return nil, err
		}
		singles = slices.Delete(singles, at, at+1)
	}
	return left, nil
}

// buddyFor picks the nearest in size from the cell that has the most to offer, so that
// those left at the end are not all in one site. It returns -1 if there is none.
func (p *pass) buddyFor(longer catalog.Place, shorter []catalog.Volume) int {
	first, offers, best := map[uint16]int{}, map[uint16]int{}, -1
	for i, other := range shorter {
		if !p.mayPair(longer, other.Place) {
			continue
		}
		offers[other.Table]++
		if offers[other.Table] == 1 {
			first[other.Table] = i
		}
		if best < 0 || offers[other.Table] > offers[shorter[best].Table] {
			best = first[other.Table]
		}
	}
	return best
}

// mayPair requires that neither volume's cell is missing anything, since pairing
// deletes second copies that may be the only source of the missing bytes.
func (p *pass) mayPair(longer, shorter catalog.Place) bool {
	a, _ := p.cell(longer)
	b, _ := p.cell(shorter)
	return float64(shorter.Size) >= minPairRatio*float64(longer.Size) && a.Site != b.Site &&
		a.Whole && b.Whole && a.Depleted == 0 && b.Depleted == 0
}

func (p *pass) writePair(ctx context.Context, longer, shorter catalog.Place) error {
	opening, err := p.open(ctx)
	if err != nil {
		return err
	}
	if len(opening.Cells) < sitesForPairs {
		return errTooFewSites
	}
	// Look at the cells again. If one loses stripes after this look, the commit is refused.
	if p.cells, err = p.blobs.Cells(ctx); err != nil {
		return err
	}
	a, _ := p.cell(longer)
	b, _ := p.cell(shorter)
	third := slices.IndexFunc(opening.Cells, func(cell writeonce.Cell) bool { return cell.Site != a.Site && cell.Site != b.Site })
	if third < 0 || !p.mayPair(longer, shorter) {
		p.deferred = true
		return nil
	}
	p.progress.TotalBytes += longer.Size
	xor, err := p.write(ctx, opening.Epoch, opening.Cells[third:][:1], func(out *meter) error { return p.xor(out, longer, shorter) })
	if lost, ok := errors.AsType[*lostVolume](err); ok {
		return p.noteLost(ctx, lost)
	} else if err != nil {
		return fmt.Errorf("write the XOR of two volumes: %w", err)
	}
	if paired, err := p.catalog.CommitPair(ctx, xor, longer, shorter); !paired {
		return p.discardUncommitted(ctx, xor, err)
	}
	p.progress.Paired += 2
	return nil
}

// xor reads the volumes themselves and never their second copies, which proves that the copies can be deleted.
func (p *pass) xor(out *meter, longer, shorter catalog.Place) error {
	volumes := [2]catalog.Place{longer, shorter}
	var readers [2]*writeonce.Reader
	for i, volume := range volumes {
		readers[i] = p.blobs.NewUncachedReader(out.ctx, writeonce.Extent{Blob: places.Blob(volume), Length: volume.Size})
		defer readers[i].Close()
	}
	sum, buf := make([]byte, xorBytes), make([]byte, xorBytes)
	for at := int64(0); at < longer.Size; at += xorBytes {
		clear(sum)
		for i, volume := range volumes {
			piece := buf[:max(0, min(xorBytes, volume.Size-at))]
			if _, err := io.ReadFull(readers[i], piece); errors.Is(err, writeonce.ErrLost) {
				return &lostVolume{volume, err}
			} else if err != nil {
				return err
			}
			subtle.XORBytes(sum, sum[:len(piece)], piece)
		}
		if _, err := out.Write(sum[:min(xorBytes, longer.Size-at)]); err != nil {
			return err
		}
	}
	return nil
}

// A lostVolume has bytes that its own cell cannot supply.
type lostVolume struct {
	volume catalog.Place
	cause  error
}

func (l *lostVolume) Error() string { return fmt.Sprintf("volume %x: %v", l.volume.ID, l.cause) }

func (l *lostVolume) Unwrap() error { return l.cause }

// noteLost mends a volume from its copy, so that a later pass can pair it. One that has been freed is no loss.
func (p *pass) noteLost(ctx context.Context, lost *lostVolume) error {
	p.deferred = true
	p.backoff.failed(lost.volume.ID)
	return p.restorePiece(ctx, lost.volume.ID, lost.volume)
}
