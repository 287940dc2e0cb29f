package catalog

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// OrphanPeriods is how many epochs a new blob has in which to get a name.
//
// The sweeper must not delete a blob whose commit is still on its way. It could
// trust a clock; instead a commit refuses a blob of this age, the sweeper takes
// no younger one, and both read the age from the same record.
const OrphanPeriods = 24

// An SweepPeriod is the catalog's own coarse time: the cluster's incarnation in bits
// 32 to 47, and a count below them.
type SweepPeriod uint64

// SweepState is the current epoch and what has been done in it.
type SweepState struct {
	Period SweepPeriod
	// Began is by the clock of whoever advanced the epoch. It only paces the next advance.
	Began time.Time
	// Swept is the epoch in which the last complete sweep began.
	Swept SweepPeriod
	// Held says that the catalog has been restored, and that the operator has not
	// confirmed it. What it does not name may be all that is left of newer objects.
	Held bool
}

const epochCountBits = 32

// Incarnation returns the number of the restore that the epoch follows.
func (e SweepPeriod) Incarnation() uint16 { return uint16(e >> epochCountBits) }

// Born returns the epoch in which the blob was begun.
func (id BlobID) Born() SweepPeriod { return SweepPeriod(binary.BigEndian.Uint64(id[:]) >> 16) }

// SweepState returns the current epoch.
func (c *Catalog) SweepState(ctx context.Context) (SweepState, error) {
	result, err := c.get(ctx, []byte{epochSpace})
	if err != nil {
		return SweepState{}, err
	}
	return decodeEpoch(result.Entries[0])
}

// AdvancePeriod ends the given epoch, unless it has ended already.
func (c *Catalog) AdvancePeriod(ctx context.Context, ending SweepPeriod) error {
	return c.updateEpoch(ctx, func(state *SweepState) {
		if state.Period == ending {
			state.Period, state.Began = ending+1, now()
		}
	})
}

// MarkSwept records that a sweep which began in the given epoch has finished.
func (c *Catalog) MarkSwept(ctx context.Context, began SweepPeriod) error {
	return c.updateEpoch(ctx, func(state *SweepState) { state.Swept = max(state.Swept, began) })
}

// BeginIncarnation begins the first epoch after a restore, and holds the sweeper until Confirm.
func (c *Catalog) BeginIncarnation(ctx context.Context, incarnation uint16) error {
	return c.updateEpoch(ctx, func(state *SweepState) {
		state.Period, state.Began, state.Held = max(state.Period, SweepPeriod(incarnation)<<epochCountBits), now(), true
	})
}

// Confirm lets the sweeper delete what a restored catalog does not name.
func (c *Catalog) Confirm(ctx context.Context) error {
	return c.updateEpoch(ctx, func(state *SweepState) { state.Held = false })
}

func (c *Catalog) updateEpoch(ctx context.Context, modify func(*SweepState)) error {
	defer c.hints.epoch.Store(nil)
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, []byte{epochSpace})
		if err != nil {
			return nil, err
		}
		before, err := decodeEpoch(result.Entries[0])
		after := before
		modify(&after)
		if err != nil || after == before {
			return nil, err
		}
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(result.Entries...)
		txn.Put([]byte{epochSpace}, encodeEpoch(after))
		return txn, nil
	})
}
