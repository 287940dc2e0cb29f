package tractserver

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// DefaultScrubInterval is the default of Config.ScrubInterval.
const DefaultScrubInterval = 14 * 24 * time.Hour

// DefaultTimeout is the default of Config.Timeout.
const DefaultTimeout = disk.DefaultTimeout

// A HungError means that a call to a disk has not returned within Config.Timeout.
type HungError = disk.HungError

var (
	// ErrMissing means that a disk which must exist is not there, is blank, or cannot be read as one.
	ErrMissing = disk.ErrMissing
	// ErrInUse means that a disk is open already.
	ErrInUse = disk.ErrInUse
	// ErrDeclaredLost means that the operator has given the disk up. It is left untouched.
	ErrDeclaredLost = errors.New("was declared lost, and cannot rejoin")
)

// Config describes a tractserver.
type Config struct {
	// Path is a block device, or a file that is used like one.
	Path string
	// Known is the disk that was last at Path, if any. If it is set, nothing is
	// created or formatted there, but another disk of this cluster is accepted.
	Known tlt.DiskID
	// Existing forbids creating a file at Path, since its file system may not be
	// mounted. A file that exists and is blank is still formatted.
	Existing bool
	// JoinAfter, if not nil, holds a new disk back from joining until it is closed. So disks can open at once, and join in order.
	JoinAfter <-chan struct{}
	// Timeout is how long one call to the device may take. After that the disk is hung, and
	// fails its requests until the call returns.
	Timeout time.Duration
	// MaxBytes caps the space used, and BytesPerSecond the rate of I/O. Zero is no cap.
	MaxBytes, BytesPerSecond int64
	// ScrubInterval is the time in which the scrub reads every tract once.
	ScrubInterval time.Duration

	// Cluster gives access to the metaserver and to other disks. The server
	// registers itself with it.
	Cluster *view.View
	// Address is where peers reach this process, and Label what the operator calls the disk.
	Address, Label string
	Domain         tlt.Domain
	// Weight is the disk's share of the rows. The default is its capacity in bytes.
	Weight int64
	// RepairMemory bounds the buffers of tracts being copied. The disks of a process share one.
	RepairMemory *buffer.Budget
	// OpenDevice, if not nil, takes the place of the system's devices and files.
	OpenDevice device.Opener
	Logger     *zap.Logger
}

// A Server serves one disk. Requests reach it through Config.Cluster, so that
// the wire protocol is not part of this package's API.
type Server struct{ inner *diskServer }

// New opens a disk, formats it if it is blank, and asks to join the cluster.
// The layout must be one fetched in this run of the process. The server must be
// run, and then closed.
func New(ctx context.Context, config Config, layout *model.Layout) (*Server, error) {
	inner, err := newDiskServer(ctx, config, layout)
	if err != nil {
		return nil, err
	}
	return &Server{inner}, nil
}

// ID returns the disk's id.
func (s *Server) ID() tlt.DiskID { return s.inner.id }

// Witness returns the interface through which a catalog restore reads this
// disk: its inventory, and the tracts of the catalog's backup.
func (s *Server) Witness() wire.RestoreSource { return s.inner }

// Run sends heartbeats and does the disk's background work. It returns nil when
// ctx ends, or an error if the cluster refuses the disk.
func (s *Server) Run(ctx context.Context) error { return s.inner.Run(ctx) }

// Close waits for the calls under way, and releases the disk. If that hangs, the error is a *HungError.
func (s *Server) Close() error { return s.inner.Close() }
