package catalog

import (
	"context"
	"errors"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// Pins and leases are claims that a gateway keeps alive by rewriting them. They
// store no time. An observer that has seen a claim stay at one revision for
// long enough, by its own monotonic clock, may treat it as abandoned.

// A GatewayID names one run of one gateway.
type GatewayID [16]byte

// A Pin keeps places that a gateway is still reading from being freed.
type Pin struct {
	Holder  GatewayID
	Renewed Revision
	Blobs   []BlobID
}

// SetPin replaces a gateway's pin. With no blobs, it removes it.
func (c *Catalog) SetPin(ctx context.Context, holder GatewayID, blobs []BlobID) error {
	return c.update(ctx, func() (*kv.Txn, error) {
		base, err := c.Revision(ctx)
		if err != nil {
			return nil, err
		}
		txn := kv.NewTxn(kv.Revision(base))
		if len(blobs) == 0 {
			txn.Delete(idKey(pinSpace, holder))
		} else {
			txn.Put(idKey(pinSpace, holder), encodeIDs(blobs))
		}
		return txn, nil
	})
}

// Pins returns every gateway's pin.
func (c *Catalog) Pins(ctx context.Context) ([]Pin, error) {
	var pins []Pin
	err := c.scan(ctx, []byte{pinSpace}, func(entries []kv.Entry) error {
		for _, entry := range entries {
			blobs, err := decodeIDs[BlobID](entry)
			if err != nil {
				return err
			}
			pins = append(pins, Pin{Holder: GatewayID(entry.Key[1:]), Renewed: Revision(entry.Revision), Blobs: blobs})
		}
		return nil
	})
	return pins, err
}

// DropPin removes a pin, unless it has been renewed since it was read. It
// reports whether it did.
func (c *Catalog) DropPin(ctx context.Context, pin Pin) (bool, error) {
	base, err := c.Revision(ctx)
	if err != nil {
		return false, err
	}
	txn := kv.NewTxn(kv.Revision(base))
	txn.IfUnchanged(kv.Entry{Key: idKey(pinSpace, pin.Holder), Revision: kv.Revision(pin.Renewed)})
	txn.Delete(idKey(pinSpace, pin.Holder))
	return committed(c.commit(ctx, txn))
}

// TakeLease takes or renews the named lease, and reports whether holder has it.
// Another holder's lease is taken only if it was last renewed at or before the
// revision abandoned.
//
// A lease only saves gateways from repeating each other's work. The work must
// be safe even if two gateways believe that they hold the lease.
func (c *Catalog) TakeLease(ctx context.Context, name string, holder GatewayID, abandoned Revision) (bool, error) {
	result, err := c.get(ctx, nameKey(leaseSpace, name))
	if err != nil {
		return false, err
	}
	entry := result.Entries[0]
	if Revision(entry.Revision) > abandoned {
		if holders, err := decodeIDs[GatewayID](entry); err != nil || len(holders) != 1 || holders[0] != holder {
			return false, err
		}
	}
	txn := kv.NewTxn(result.Revision)
	txn.IfUnchanged(entry)
	txn.Put(entry.Key, encodeIDs([]GatewayID{holder}))
	return committed(c.commit(ctx, txn))
}

// committed reports whether a commit went through, where a conflict is no error.
func committed(err error) (bool, error) {
	if errors.Is(err, kv.ErrConflict) {
		return false, nil
	}
	return err == nil, err
}
