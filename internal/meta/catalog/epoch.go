package catalog

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// OrphanEpochs is how many epochs a new blob has in which to get a name.
//
// The sweeper must not delete a blob whose commit is still on its way. It could
// trust a clock; instead a commit refuses a blob of this age, the sweeper takes
// no younger one, and both read the age from the same record.
const OrphanEpochs = 24

// An Epoch is the catalog's own coarse time: the cluster's incarnation in bits
// 32 to 47, and a count below them.
type Epoch uint64

// EpochState is the current epoch and what has been done in it.
type EpochState struct {
	Epoch Epoch
	// Began is by the clock of whoever advanced the epoch. It only paces the next advance.
	Began time.Time
	// Swept is the epoch in which the last complete sweep began.
	Swept Epoch
	// Held says that the catalog has been restored, and that the operator has not
	// confirmed it. What it does not name may be all that is left of newer objects.
	Held bool
}

const epochCountBits = 32

// Incarnation returns the number of the restore that the epoch follows.
func (e Epoch) Incarnation() uint16 { return uint16(e >> epochCountBits) }

// Born returns the epoch in which the blob was begun.
func (id BlobID) Born() Epoch { return Epoch(binary.BigEndian.Uint64(id[:]) >> 16) }

// EpochState returns the current epoch.
func (c *Catalog) EpochState(ctx context.Context) (EpochState, error) {
	result, err := c.get(ctx, []byte{epochSpace})
	if err != nil {
		return EpochState{}, err
	}
	return decodeEpoch(result.Entries[0])
}

// AdvanceEpoch ends the given epoch, unless it has ended already.
func (c *Catalog) AdvanceEpoch(ctx context.Context, ending Epoch) error {
	return c.updateEpoch(ctx, func(state *EpochState) {
		if state.Epoch == ending {
			state.Epoch, state.Began = ending+1, now()
		}
	})
}

// MarkSwept records that a sweep which began in the given epoch has finished.
func (c *Catalog) MarkSwept(ctx context.Context, began Epoch) error {
	return c.updateEpoch(ctx, func(state *EpochState) { state.Swept = max(state.Swept, began) })
}

// Reincarnate begins the first epoch after a restore, and holds the sweeper until Confirm.
func (c *Catalog) Reincarnate(ctx context.Context, incarnation uint16) error {
	return c.updateEpoch(ctx, func(state *EpochState) {
		state.Epoch, state.Began, state.Held = max(state.Epoch, Epoch(incarnation)<<epochCountBits), now(), true
	})
}

// Confirm lets the sweeper delete what a restored catalog does not name.
func (c *Catalog) Confirm(ctx context.Context) error {
	return c.updateEpoch(ctx, func(state *EpochState) { state.Held = false })
}

func (c *Catalog) updateEpoch(ctx context.Context, modify func(*EpochState)) error {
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
