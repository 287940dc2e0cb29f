package tractserver

import (
	"cmp"
	"context"
	"strings"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// Identify returns the id of the disk at a path, and writes nothing. If there is none, its error wraps ErrMissing.
func Identify(path string) (tlt.DiskID, error) {
	identity, err := disk.Identify(path)
	return identity.Disk, err
}

// A Witness is a disk that is open with no metaserver, for a restore to read.
type Witness struct {
	disk *disk.Disk
	path string
}

// OpenWitness opens a disk of any cluster, and formats none. It must be closed.
func OpenWitness(path string) (*Witness, error) {
	identity, err := disk.Identify(path)
	if err != nil {
		return nil, err
	}
	opened, err := disk.Open(path, disk.Options{Cluster: identity.Cluster, Expect: identity.Disk})
	if err != nil {
		return nil, err
	}
	return &Witness{disk: opened, path: path}, nil
}

// ID returns the disk's id.
func (w *Witness) ID() tlt.DiskID { return w.disk.Identity().Disk }

// Close releases the disk.
func (w *Witness) Close() error { return w.disk.Close() }

// Remains implements wire.Witness.
func (s *diskServer) Remains(ctx context.Context) (*wire.Remains, error) {
	return (&Witness{disk: s.disk, path: cmp.Or(s.config.Label, s.config.Path)}).Remains(ctx)
}

// Remains implements wire.Witness.
func (w *Witness) Remains(ctx context.Context) (*wire.Remains, error) {
	remains := &wire.Remains{
		Cluster: w.disk.Identity().Cluster, Disk: w.ID(), Path: w.path,
		CapacityBytes: w.disk.Usage().CapacityBytes, Damaged: w.disk.Damage() != nil,
	}
	for name, record := range w.disk.Records() {
		if strings.HasPrefix(name, sharePrefix) {
			remains.Shares = append(remains.Shares, record)
		}
	}
	for cursor, more := uint32(0), true; more && ctx.Err() == nil; more = cursor != 0 {
		var tracts []wire.TractInfo
		tracts, cursor = w.disk.Scan(cursor)
		for _, tract := range tracts {
			if tract.Kind == wire.Backup {
				remains.Backups = append(remains.Backups, tract)
			}
		}
	}
	return remains, ctx.Err()
}

// FetchTract implements wire.Witness.
func (w *Witness) FetchTract(_ context.Context, id wire.TractID, buf []byte) (*wire.Tract, error) {
	return fetchWhole(w.disk, id, buf)
}
