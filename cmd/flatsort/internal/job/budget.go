package job

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/bucket"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

const (
	maxTransfers = 8
	// A bin is small enough to stay in the cache while it fills.
	maxBinBytes = 256 << 10
	// Full bins queue for a worker that stalls, so that the sender need not stall too.
	maxAllBinsBytes = 64 << 20
	// With fewer sub-buckets, filling, sorting and spilling could not overlap.
	minSubBuckets = 8
	// More runs leave less to sort when the reading ends, and make the merge slower.
	wantedRuns    = 32
	minRunRecords = 64
)

// ErrMemory means that the memory limit is too low for any sort.
var ErrMemory = errors.New("too little memory")

// A budget divides a worker's memory between every buffer that holds records.
type budget struct {
	// Each transfer has a tract and a record: of the input at first, and then of the output.
	transfers      int
	bins, binBytes int
	// Sorting also takes scratch space for one sub-bucket.
	subBuckets, subBucketRecords int
}

func newBudget(s store.Store, memoryBytes int64, recordBytes, workers int, records int64) (budget, error) {
	tractBytes, size := int64(s.TractBytes()), int64(recordBytes)
	// Each worker needs a bin to fill, and one to be sent meanwhile.
	minBins := 2 * int64(workers)
	if least := max(2*tractBytes, 16*size*minBins); memoryBytes < least {
		return budget{}, fmt.Errorf("%w: each worker needs at least %s", ErrMemory, humanize.IBytes(uint64(least)))
	}
	transfers := max(1, min(memoryBytes/4/tractBytes, maxTransfers, int64(s.SimultaneousLimit())))
	allBins := max(min(memoryBytes/16, maxAllBinsBytes), size*minBins)
	binBytes := min(allBins/minBins, maxBinBytes) / size * size

	rest := memoryBytes - transfers*(tractBytes+size) - allBins
	wanted := max(records/int64(workers)/wantedRuns, tractBytes/size, minRunRecords)
	each := max(1, min(wanted, rest/(minSubBuckets*size+bucket.ScratchBytes), bucket.MaxRecords))
	// In the worst case one worker gets every record. More sub-buckets than that needs would never be used.
	subBuckets := min((rest-each*bucket.ScratchBytes)/(each*size), records/each+minSubBuckets)
	return budget{
		transfers: int(transfers), bins: int(allBins / binBytes), binBytes: int(binBytes),
		subBuckets: int(subBuckets), subBucketRecords: int(each),
	}, nil
}
