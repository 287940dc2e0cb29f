package tractserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// A Witness is a disk that is opened without a metaserver, so that a catalog
// restore can read its tables and the catalog's backup. It implements
// wire.RestoreSource.
type Witness struct {
	disk *disk.Disk
	path string
}

// OpenWitness opens a disk of any cluster, and formats none. It must be closed.
func OpenWitness(path string) (*Witness, error) {
	return OpenWitnessContext(context.Background(), Config{Path: path})
}

// OpenWitnessContext is OpenWitness with the Path, Timeout, OpenDevice and Logger of config. It gives up when ctx ends.
func OpenWitnessContext(ctx context.Context, config Config) (*Witness, error) {
	opened, err := disk.OpenContext(ctx, config.Path, disk.Options{
		AnyCluster: true, Formatting: disk.FormatNothing, Timeout: config.Timeout, OpenDevice: config.OpenDevice, Logger: config.Logger,
	})
	if errors.Is(err, disk.ErrNotBlank) {
		return nil, fmt.Errorf("%w: %w", ErrMissing, err)
	} else if err != nil {
		return nil, err
	}
	return &Witness{disk: opened, path: config.Path}, nil
}

// ID returns the disk's id.
func (w *Witness) ID() tlt.DiskID { return w.disk.Identity().Disk }

// Close releases the disk.
func (w *Witness) Close() error { return w.disk.Close() }

// Inventory implements wire.RestoreSource.
func (s *diskServer) Inventory(ctx context.Context) (*wire.DiskInventory, error) {
	return (&Witness{disk: s.disk, path: cmp.Or(s.config.Label, s.config.Path)}).Inventory(ctx)
}

// Inventory implements wire.RestoreSource.
func (w *Witness) Inventory(ctx context.Context) (*wire.DiskInventory, error) {
	inventory := &wire.DiskInventory{
		Cluster: w.disk.Identity().Cluster, Disk: w.ID(), Path: w.path, Format: w.disk.Format(), Mark: storedLineage(w.disk).mark,
		CapacityBytes: w.disk.Usage().CapacityBytes, Damaged: w.disk.Damage() != nil,
	}
	for name, record := range w.disk.Records() {
		if strings.HasPrefix(name, sharePrefix) {
			inventory.Shares = append(inventory.Shares, record)
		}
	}
	for cursor, more := uint32(0), true; more && ctx.Err() == nil; more = cursor != 0 {
		var tracts []model.TractInfo
		tracts, cursor = w.disk.Scan(cursor)
		for _, tract := range tracts {
			if tract.Kind == model.Backup {
				inventory.Backups = append(inventory.Backups, tract)
			}
		}
	}
	return inventory, ctx.Err()
}

// FetchTract implements wire.RestoreSource.
func (w *Witness) FetchTract(ctx context.Context, id model.TractID, buf []byte) (*model.Tract, error) {
	return fetchWhole(ctx, w.disk, id, buf)
}

// Remains is the former name of Inventory.
//
// Deprecated: use Inventory.
func (w *Witness) Remains(ctx context.Context) (*wire.DiskInventory, error) { return w.Inventory(ctx) }
