// Package tractserver serves the tracts of one disk.
package tractserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// keepFreeBytes is the room that a disk in a file leaves for the catalog, which
// may share its file system and must be able to record deletes.
const keepFreeBytes = 256 << 20

// ErrMissing means that a disk which must exist is not there, or is blank.
var ErrMissing = disk.ErrMissing

// Config describes a tractserver.
type Config struct {
	// Path is a block device, or a file that is used like one.
	Path string
	// Cluster is the id of the cluster. A disk of another is refused.
	Cluster [16]byte
	// Known is the disk that was last at Path, if any. Nothing is then created
	// or formatted there, though another disk of the cluster may have taken its place.
	Known tlt.DiskID
	// MaxBytes caps the space used. Zero is no cap.
	MaxBytes int64
	Logger   *zap.Logger
}

// A Server is a tractserver.
type Server struct {
	disk   *disk.Disk
	shares atomic.Pointer[shares]
}

// New opens a disk, and formats it if it is blank. The server must be closed.
func New(config Config) (*Server, error) {
	options := disk.Options{
		Cluster: config.Cluster, Expect: config.Known,
		MaxBytes: config.MaxBytes, KeepFreeBytes: keepFreeBytes,
		Logger: cmp.Or(config.Logger, zap.NewNop()),
	}
	opened, err := disk.Open(config.Path, options)
	if errors.Is(err, disk.ErrWrongDisk) {
		// Devices change names between boots. A disk is known by its id.
		options.Expect = 0
		opened, err = disk.Open(config.Path, options)
	}
	if err != nil {
		return nil, err
	}
	s := &Server{disk: opened}
	if err := s.loadShares(); err != nil {
		return nil, errors.Join(fmt.Errorf("disk %s: %w", config.Path, err), opened.Close())
	}
	return s, nil
}

// Close waits for the calls under way, and releases the disk.
func (s *Server) Close() error { return s.disk.Close() }

// Report describes the disk.
func (s *Server) Report() wire.DiskReport {
	usage := s.disk.Usage()
	report := wire.DiskReport{
		ID: s.disk.Identity().Disk, State: wire.DiskUp,
		CapacityBytes: usage.CapacityBytes, UsedBytes: usage.UsedBytes, FreeBytes: usage.FreeBytes, Tracts: usage.Tracts,
	}
	if err := s.disk.Failure(); err != nil {
		report.State, report.Problem = wire.DiskFailed, err.Error()
	} else if err := s.disk.Damage(); err != nil {
		report.Problem = err.Error()
	}
	return report
}

// WriteTract implements wire.TractServer.
func (s *Server) WriteTract(_ context.Context, tract *wire.Tract, options wire.WriteOptions) error {
	admit := func() error { return s.shares.Load().checkVersion(tract.ID, options.Version) }
	// Asked now to save the I/O, and again at the commit, which is what counts.
	if err := admit(); err != nil {
		return err
	}
	return s.disk.Write(tract, disk.WriteOptions{Reserve: options.Repair, Admit: admit})
}

// ReadTract implements wire.TractServer.
func (s *Server) ReadTract(_ context.Context, id wire.TractID, offset int, buf []byte) (int, []uint32, error) {
	return s.disk.ReadCached(id, offset, buf, nil)
}

// DeleteTracts implements wire.TractServer.
func (s *Server) DeleteTracts(_ context.Context, ids []wire.TractID) error {
	return s.disk.Delete(ids, nil)
}

// ListTracts implements wire.TractServer.
func (s *Server) ListTracts(_ context.Context, cursor uint32) (wire.TractPage, error) {
	tracts, next := s.disk.Scan(cursor)
	return wire.TractPage{Tracts: tracts, Next: next}, nil
}
