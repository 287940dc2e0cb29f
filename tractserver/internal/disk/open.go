package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/journal"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

// MinBytes is the size of the smallest disk: metadata, a full tract and the reserve.
const MinBytes = 16 << 20

// slowOpen is how long opening may take before the log says which disk is waited for.
const slowOpen = 2 * time.Second

// Reasons for which Open refuses a device, and leaves it untouched.
var (
	ErrForeign  = errors.New("disk belongs to another cluster")
	ErrMissing  = errors.New("disk is missing or blank")
	ErrNotBlank = errors.New("device is neither blank nor an intact Flatstore disk")
	ErrTooSmall = errors.New("disk is too small")
	ErrInUse    = device.ErrInUse
)

// A Formatting says what Open may turn into a new disk.
type Formatting int

const (
	// FormatMissing formats a blank device or file, and creates a file that is missing.
	FormatMissing Formatting = iota
	// FormatBlank formats a blank device or file, but creates no file.
	FormatBlank
	// FormatNothing opens only a disk that is formatted already.
	FormatNothing
)

// Options says which disk to open, and how large it may get.
type Options struct {
	// Cluster is the only cluster whose disks are accepted, unless AnyCluster is set.
	Cluster    model.ClusterID
	AnyCluster bool
	Formatting Formatting
	// MaxBytes caps the space used. 0 is no cap.
	MaxBytes int64
	// KeepFreeBytes is how much of its file system a file leaves free.
	KeepFreeBytes int64
	// Timeout is how long one call to the device may take before it counts as hung, and
	// how long recovery tries to read a block before it counts as lost. 0 is DefaultTimeout.
	Timeout time.Duration
	// OpenDevice, if not nil, takes the place of the system's devices and files in Open and Inspect.
	OpenDevice device.Opener
	// Logger may be nil.
	Logger *zap.Logger
}

func (o *Options) limits() space.Limits {
	return space.Limits{MaxBytes: o.MaxBytes, KeepFreeBytes: o.KeepFreeBytes}
}

// tuning holds the sizes that trade space against speed. None is part of the format.
type tuning struct {
	// journalBlocks is the size of a new journal.
	journalBlocks int64
	// slackBlocks is the journal's room beyond what checkpoints need. The longest
	// batch of deletes fits in it.
	slackBlocks int64
	// stepBytes is how much of a checkpoint goes in one batch.
	stepBytes int
	// idleDelay is how long the disk must be idle before it compacts and seals
	// its journal.
	idleDelay time.Duration
}

func defaultTuning() tuning {
	return tuning{
		journalBlocks: format.DataStart - format.JournalStart,
		slackBlocks:   64,
		stepBytes:     256 << 10,
		idleDelay:     500 * time.Millisecond,
	}
}

// Open opens the disk at path, a file or a block device, and recovers it. A
// file's directory must exist. Besides this package's errors it may give
// base.ErrNewerFormat, and base.ErrUnreadable if the device may yet recover.
func Open(path string, opts Options) (*Disk, error) {
	return OpenContext(context.Background(), path, opts)
}

// OpenContext is Open, and also gives up when ctx ends.
func OpenContext(ctx context.Context, path string, opts Options) (*Disk, error) {
	d, err := openPath(ctx, path, opts)
	if err != nil {
		return nil, fmt.Errorf("disk %s: %w", path, err)
	}
	return d, nil
}

func openPath(ctx context.Context, path string, opts Options) (*Disk, error) {
	if opts.MaxBytes != 0 && opts.MaxBytes < MinBytes {
		return nil, errTooSmall(opts.MaxBytes)
	}
	if opts.KeepFreeBytes < 0 {
		return nil, fmt.Errorf("cannot keep %d bytes free", opts.KeepFreeBytes)
	}
	opts.Logger = cmp.Or(opts.Logger, zap.NewNop()).With(zap.String("path", path))
	notice := time.AfterFunc(slowOpen, func() { opts.Logger.Info("waiting for a disk to open") })
	defer notice.Stop()
	return openWith(ctx, opts, defaultTuning(), func() (device.Device, error) {
		if opts.OpenDevice != nil {
			opened, err := opts.OpenDevice(path)
			return opened, missingIfAbsent(err)
		}
		file, err := device.Open(path, opts.Formatting == FormatMissing)
		if err == nil && !file.Direct() {
			opts.Logger.Info("no direct I/O here; using the page cache")
		}
		return file, missingIfAbsent(err)
	})
}

func missingIfAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %w", ErrMissing, err)
	}
	return err
}

func errTooSmall(sizeBytes int64) error {
	return fmt.Errorf("%w: it may use %d bytes, and needs at least %d MiB", ErrTooSmall, sizeBytes, MinBytes>>20)
}

func openWith(ctx context.Context, opts Options, tuning tuning, openDevice func() (device.Device, error)) (*Disk, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	dev := newMonitoredDevice(opts)
	d := &Disk{
		logger: dev.logger, tuning: tuning, device: dev, pins: map[int64]pin{},
		freed: make(chan struct{}, 1), asked: make(chan struct{}, 1), closing: make(chan struct{}),
	}
	opened := false
	abandoned, err := dev.supervise(ctx, func() error {
		if err := dev.attach(openDevice); err != nil {
			return err
		}
		if err := d.start(ctx, opts); err != nil {
			return errors.Join(err, dev.Close())
		}
		opened = true
		return nil
	})
	if err == nil {
		return d, nil
	}
	abandoned.then(func() {
		if opened {
			_ = d.Close() // Nobody waits for it, and it has acknowledged nothing.
		}
	})
	return nil, err
}

func (d *Disk) start(ctx context.Context, opts Options) error {
	info, err := d.device.Info()
	if err != nil {
		return err
	}
	if size := space.Capacity(info, opts.limits()); size < MinBytes {
		return errTooSmall(size)
	}
	j, err := journal.Load(d.device)
	if errors.Is(err, journal.ErrNoSuperblock) {
		err = d.create(info, opts)
	} else if err == nil {
		err = d.reopen(ctx, j, info, opts)
	}
	if err != nil {
		return err
	}
	d.workers.Go(d.committer.run)
	d.workers.Go(d.trimAfterReleases)
	d.workers.Go(d.refreshWhenAsked)
	return nil
}

func (d *Disk) create(info device.Info, opts Options) error {
	if err := checkBlank(d.device, info); err != nil {
		return err
	}
	if opts.Formatting == FormatNothing {
		return ErrMissing
	}
	j, err := journal.Create(d.device, opts.Cluster, d.tuning.journalBlocks)
	if err != nil {
		return fmt.Errorf("format: %w", err)
	}
	d.adopt(j)
	d.logger.Info("formatted a new disk", zap.Stringer("disk", d.identity.Disk))
	if d.space, err = space.New(d.device, opts.limits(), nil); err != nil {
		return err
	}
	// A file that was wiped still takes the space of what it held.
	d.reportPunch(d.space.Sweep())
	return nil
}

func (d *Disk) reopen(ctx context.Context, j *journal.Journal, info device.Info, opts Options) error {
	if super := j.Superblock(); super.Cluster != opts.Cluster && !opts.AnyCluster {
		return fmt.Errorf("%w: %s, not %s", ErrForeign, super.Cluster, opts.Cluster)
	}
	d.adopt(j)
	if err := d.recover(ctx, j, info, opts.limits()); err != nil {
		return fmt.Errorf("recover: %w", err)
	}
	return nil
}

func (d *Disk) adopt(j *journal.Journal) {
	d.identity = Identity{j.Superblock().Cluster, j.Superblock().Disk}
	d.format.Store(int64(j.Superblock().Format))
	d.committer = newCommitter(d, j)
}
