package job

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
)

const (
	// A read costs much the same for one record as for a few dozen.
	placeBytes      = 4 << 10
	maxPlaceRecords = 64
	placesPerWorker = 64
	maxSampleBytes  = 32 << 20
	sampleReads     = 16
)

// A boundary is where a bucket begins. Its place in the input breaks ties, so that
// even identical records are shared between workers.
type boundary struct {
	Record []byte
	Index  int64
}

func (b boundary) compare(other boundary) int {
	if order := bytes.Compare(b.Record, other.Record); order != 0 {
		return order
	}
	return cmp.Compare(b.Index, other.Index)
}

// uniformBoundaries cuts the space of keys into equal parts.
func uniformBoundaries(format record.Format, workers int) (boundaries []boundary) {
	for i := 1; i < workers; i++ {
		prefix, _ := bits.Div64(uint64(i), 0, uint64(workers))
		boundaries = append(boundaries, boundary{Record: binary.BigEndian.AppendUint64(nil, prefix)[:min(8, format.KeyBytes)]})
	}
	return boundaries
}

// sampleBoundaries cuts a sample into equal parts. It reads at a random place in each
// of many equal stretches, which is fair to sorted input and to periodic input too.
func sampleBoundaries(ctx context.Context, input *record.File, format record.Format, workers int, random *rand.Rand) ([]boundary, error) {
	if workers == 1 || input.Records == 0 {
		return make([]boundary, workers-1), nil
	}
	size := int64(format.Bytes)
	places := min(int64(placesPerWorker*workers), maxSampleBytes/max(size, placeBytes), input.Records)
	each := min(max(placeBytes/size, 1), maxPlaceRecords, input.Records/places)
	sample := make([]boundary, 0, places*each)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(sampleReads)
	for place := range places {
		start, end := input.Records*place/places, input.Records*(place+1)/places
		first, buf := start+random.Int64N(end-start-each+1), make([]byte, each*size)
		for i := range each {
			sample = append(sample, boundary{buf[i*size : (i+1)*size], first + i})
		}
		group.Go(func() error { return input.ReadRecords(ctx, first, buf) })
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	slices.SortFunc(sample, boundary.compare)
	boundaries := make([]boundary, workers-1)
	for i := range boundaries {
		boundaries[i] = sample[len(sample)*(i+1)/workers]
	}
	return boundaries, nil
}

// A partition finds the worker that owns a record.
type partition struct {
	boundaries []boundary
	prefixes   []uint64
}

func newPartition(boundaries []boundary) *partition {
	p := &partition{boundaries: boundaries}
	for _, b := range boundaries {
		p.prefixes = append(p.prefixes, record.Prefix(b.Record))
	}
	return p
}

// owner counts the boundaries that are not after a record.
func (p *partition) owner(r []byte, index int64) int {
	prefix, owner := record.Prefix(r), 0
	// A binary search by masks, because its branches could not be predicted.
	for n := len(p.prefixes); n > 0; n /= 2 {
		_, less := bits.Sub64(p.prefixes[owner+n/2], prefix, 0)
		owner += (n - n/2) & -int(less)
	}
	if owner == len(p.prefixes) || p.prefixes[owner] != prefix {
		return owner
	}
	ties, _ := slices.BinarySearchFunc(p.boundaries[owner:], boundary{r, index + 1}, boundary.compare)
	return owner + ties
}
