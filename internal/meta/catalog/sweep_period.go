package catalog

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// OrphanPeriods is how many sweep periods a new blob has in which to be
// committed.
//
// The race that it prevents: the sweeper deletes a blob as an orphan while its
// commit is still on the way. So a commit refuses a blob of this age, the
// sweeper deletes no younger blob, and both read the current period from the
// same record. No clock is trusted.
const OrphanPeriods = 24

// A SweepPeriod is the catalog's own coarse time, which the manual calls the
// birth epoch. Bits 32 to 47 are the cluster's incarnation, and the bits below
// are a count.
type SweepPeriod uint64

// SweepState is the current sweep period, and how far the sweeper has come.
type SweepState struct {
	Period SweepPeriod
	// Began is by the clock of the gateway that began the period. It only decides
	// when the next period begins.
	Began time.Time
	// Swept is the period in which the last complete sweep began.
	Swept SweepPeriod
	// Held stops the sweeper after a restore, until the operator confirms it.
	// Blobs that the restored catalog lacks may be all that is left of newer
	// objects.
	Held bool
}

const epochCountBits = 32

// Incarnation returns the number of restores before the period.
func (e SweepPeriod) Incarnation() uint16 { return uint16(e >> epochCountBits) }

// Born returns the period in which the blob's upload began.
func (id BlobID) Born() SweepPeriod { return SweepPeriod(binary.BigEndian.Uint64(id[:]) >> 16) }

// SweepState returns the current sweep state.
func (c *Catalog) SweepState(ctx context.Context) (SweepState, error) {
	result, err := c.get(ctx, []byte{sweepStateSpace})
	if err != nil {
		return SweepState{}, err
	}
	return decodeSweepState(result.Entries[0])
}

// AdvancePeriod ends the given period, unless it has ended already.
func (c *Catalog) AdvancePeriod(ctx context.Context, ending SweepPeriod) error {
	return c.updateSweepState(ctx, func(state *SweepState) {
		if state.Period == ending {
			state.Period, state.Began = ending+1, c.now()
		}
	})
}

// MarkSwept records that a sweep which began in the given period has finished.
func (c *Catalog) MarkSwept(ctx context.Context, began SweepPeriod) error {
	return c.updateSweepState(ctx, func(state *SweepState) { state.Swept = max(state.Swept, began) })
}

// BeginIncarnation begins the first period after a restore, and stops the
// sweeper until Confirm.
func (c *Catalog) BeginIncarnation(ctx context.Context, incarnation uint16) error {
	return c.updateSweepState(ctx, func(state *SweepState) {
		state.Period, state.Began, state.Held = max(state.Period, SweepPeriod(incarnation)<<epochCountBits), c.now(), true
	})
}

// Confirm lets the sweeper delete what a restored catalog does not name.
func (c *Catalog) Confirm(ctx context.Context) error {
	return c.updateSweepState(ctx, func(state *SweepState) { state.Held = false })
}

func (c *Catalog) updateSweepState(ctx context.Context, modify func(*SweepState)) error {
	defer c.hints.period.Store(nil)
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, []byte{sweepStateSpace})
		if err != nil {
			return nil, err
		}
		before, err := decodeSweepState(result.Entries[0])
		after := before
		modify(&after)
		if err != nil || after == before {
			return nil, err
		}
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(result.Entries...)
		txn.Put([]byte{sweepStateSpace}, encodeSweepState(after))
		return txn, nil
	})
}
