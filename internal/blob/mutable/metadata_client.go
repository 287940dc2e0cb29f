package mutable

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func notExist(blob tlt.GUID) error { return fmt.Errorf("blob %s: %w", blob, ErrNotExist) }

// send sends an operation to the primary, with retries. inDoubt reports that an attempt failed, and may have been applied.
func (c *Client) send(ctx context.Context, op wire.BlobOp) (result wire.BlobResult, inDoubt bool, err error) {
	id := model.MetadataID(op.Blob)
	err = c.rows.Retry(ctx, "reach the metadata in", id, func(row tlt.Row) (bool, error) {
		if err := ctx.Err(); err != nil {
			return false, err
		}
		primary := PrimaryOf(row)
		if primary == 0 {
			return false, errors.New("none of its disks is up to date")
		}
		// WriteEach reports a late disk to the metaserver, so a primary that hangs is replaced.
		primaryOnly := tlt.Row{Version: row.Version, Slots: []tlt.Slot{{Disk: primary}}}
		err := c.rows.WriteEach(ctx, id, primaryOnly, func(ctx context.Context, _ tlt.Slot) error {
			return c.rows.Call(primary, 0, func(server wire.Disk) (err error) {
				result, err = server.ApplyBlobOp(ctx, op, row.Version)
				return err
			})
		})
		c.rows.ReportIfDown(ctx, primary, err)
		inDoubt = inDoubt || err != nil
		return isFinal(err), err
	})
	return result, inDoubt, err
}

// Stat returns the committed metadata of a GUID, whether or not it names a blob now.
func (c *Client) Stat(ctx context.Context, blob tlt.GUID) (wire.BlobState, error) {
	result, _, err := c.send(ctx, wire.BlobOp{Kind: wire.StatBlob, Blob: blob})
	return result.State, err
}

// change applies an operation at most once. If it fails, the operation had no effect, unless the error wraps ErrOutcomeUnknown.
func (c *Client) change(ctx context.Context, op wire.BlobOp) (wire.BlobResult, error) {
	for op.ID = rand.Uint64(); ; {
		result, inDoubt, err := c.send(ctx, op)
		switch {
		case err != nil && inDoubt:
			return result, fmt.Errorf("blob %s: %w: %w", op.Blob, ErrOutcomeUnknown, err)
		case err != nil || result.Verdict == wire.Applied:
			return result, err
		case result.Verdict == wire.NoBlob:
			return result, notExist(op.Blob)
		case result.Verdict == wire.BlobExists:
			return result, fmt.Errorf("blob %s: %w", op.Blob, ErrExist)
		case result.Verdict == wire.TooLong:
			return result, fmt.Errorf("blob %s cannot grow by %d bytes: %w", op.Blob, op.Bytes, ErrOutOfRange)
		case result.Verdict != wire.Forgotten || inDoubt:
			return result, fmt.Errorf("blob %s has changed too often since an attempt that got no answer: %w", op.Blob, ErrOutcomeUnknown)
		}
		op.Since = result.State.Sequence
	}
}

// Create makes an empty blob whose data will be in the given table.
func (c *Client) Create(ctx context.Context, guid tlt.GUID, table tlt.TableID) (*Blob, error) {
	state, err := c.Stat(ctx, guid)
	if err != nil {
		return nil, err
	}
	if state.Live {
		return nil, fmt.Errorf("blob %s: %w", guid, ErrExist)
	}
	result, err := c.change(ctx, wire.BlobOp{Kind: wire.CreateBlob, Blob: guid, Since: state.Sequence, Table: table})
	if err != nil {
		return nil, err
	}
	blob := &Blob{GUID: guid, Table: table, client: c, life: model.Life(result.Value)}
	blob.updateFrom(result.State)
	return blob, nil
}

// Open returns the blob that a GUID names now.
func (c *Client) Open(ctx context.Context, guid tlt.GUID) (*Blob, error) {
	state, err := c.Stat(ctx, guid)
	if err != nil {
		return nil, err
	}
	if !state.Live {
		return nil, notExist(guid)
	}
	blob := &Blob{GUID: guid, Table: state.Table, client: c, life: state.Life}
	blob.updateFrom(state)
	return blob, nil
}
