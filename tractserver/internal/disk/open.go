package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/journal"
	"github.com/flatstore/flatstore/tractserver/internal/disk/space"
)

// MinBytes is the size of the smallest disk: metadata, a full tract and the reserve.
const MinBytes = 16 << 20

// Reasons for which Open refuses a device, and leaves it untouched.
var (
	ErrForeign   = errors.New("disk belongs to another cluster")
	ErrMissing   = errors.New("disk is missing or blank")
	ErrWrongDisk = errors.New("not the expected disk")
	ErrNotBlank  = errors.New("device is neither blank nor an intact Flatstore disk")
	ErrTooSmall  = errors.New("disk is too small")
	ErrInUse     = device.ErrInUse
)

// Options says which disk to open, and how large it may get.
type Options struct {
	// Cluster is the only cluster whose disks are accepted.
	Cluster wire.ClusterID
	// Expect is the only disk that is accepted. If it is 0 any is, and a missing
	// file or a blank device is formatted under a new id.
	Expect tlt.DiskID
	// MaxBytes caps the space used. 0 is no cap.
	MaxBytes int64
	// KeepFreeBytes is how much of its file system a file leaves free.
	KeepFreeBytes int64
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
	// slackBlocks is what the journal has beyond its checkpoints' needs. The longest batch of deletes fits in it.
	slackBlocks int64
	// stepBytes is how much of a checkpoint goes in one batch.
	stepBytes int
	// settleDelay is how long after the last change the disk tidies up.
	settleDelay time.Duration
}

func defaultTuning() tuning {
	return tuning{
		journalBlocks: format.DataStart - format.JournalStart,
		slackBlocks:   64,
		stepBytes:     256 << 10,
		settleDelay:   500 * time.Millisecond,
	}
}

// Open opens the disk at path, a file or a block device, and recovers it. A
// file's directory must exist. Besides this package's errors it may give
// wire.ErrNewerFormat.
func Open(path string, opts Options) (*Disk, error) {
	d, err := openPath(path, opts)
	if err != nil {
		return nil, fmt.Errorf("disk %s: %w", path, err)
	}
	return d, nil
}

// Identify returns the name of the disk at path, and writes nothing.
func Identify(path string) (Identity, error) {
	file, err := device.Open(path, false)
	var j *journal.Journal
	if err == nil {
		j, err = journal.Load(file)
		err = errors.Join(err, file.Close())
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, journal.ErrNoSuperblock) {
		return Identity{}, fmt.Errorf("disk %s: %w", path, ErrMissing)
	} else if err != nil {
		return Identity{}, fmt.Errorf("disk %s: %w", path, err)
	}
	return Identity{j.Superblock().Cluster, j.Superblock().Disk}, nil
}

func openPath(path string, opts Options) (*Disk, error) {
	if opts.MaxBytes != 0 && opts.MaxBytes < MinBytes {
		return nil, errTooSmall(opts.MaxBytes)
	}
	if opts.KeepFreeBytes < 0 {
		return nil, fmt.Errorf("cannot keep %d bytes free", opts.KeepFreeBytes)
	}
	file, err := device.Open(path, opts.Expect == 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %w", ErrMissing, err)
	} else if err != nil {
		return nil, err
	}
	opts.Logger = cmp.Or(opts.Logger, zap.NewNop()).With(zap.String("path", path))
	if !file.Direct() {
		opts.Logger.Info("no direct I/O here; using the page cache")
	}
	d, err := open(file, opts, defaultTuning())
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return d, nil
}

func errTooSmall(sizeBytes int64) error {
	return fmt.Errorf("%w: it may use %d bytes, and needs at least %d MiB", ErrTooSmall, sizeBytes, MinBytes>>20)
}

func open(dev device.Device, opts Options, tuning tuning) (*Disk, error) {
	logger := cmp.Or(opts.Logger, zap.NewNop())
	d := &Disk{
		logger: logger, tuning: tuning, device: &guard{Device: dev, logger: logger},
		pins: map[int64]pin{}, freed: make(chan struct{}, 1), closing: make(chan struct{}),
	}
	info, err := dev.Info()
	if err != nil {
		return nil, err
	}
	if size := space.Capacity(info, opts.limits()); size < MinBytes {
		return nil, errTooSmall(size)
	}
	j, err := journal.Load(d.device)
	if errors.Is(err, journal.ErrNoSuperblock) {
		err = d.create(info, opts)
	} else if err == nil {
		err = d.reopen(j, info, opts)
	}
	if err != nil {
		return nil, err
	}
	d.workers.Go(d.committer.run)
	d.workers.Go(d.trimAfterReleases)
	return d, nil
}

func (d *Disk) create(info device.Info, opts Options) error {
	if err := checkBlank(d.device, info); err != nil {
		return err
	}
	if opts.Expect != 0 {
		return fmt.Errorf("%w: expected disk %s", ErrMissing, opts.Expect)
	}
	j, err := journal.Create(d.device, opts.Cluster, d.tuning.journalBlocks)
	if err != nil {
		return fmt.Errorf("format: %w", err)
	}
	d.adopt(j)
	d.logger.Info("formatted a new disk", zap.Stringer("disk", d.identity.Disk))
	d.space, err = space.New(d.device, opts.limits(), nil)
	return err
}

func (d *Disk) reopen(j *journal.Journal, info device.Info, opts Options) error {
	switch super := j.Superblock(); {
	case super.Cluster != opts.Cluster:
		return fmt.Errorf("%w: %s, not %s", ErrForeign, super.Cluster, opts.Cluster)
	case opts.Expect != 0 && super.Disk != opts.Expect:
		return fmt.Errorf("%w: found %s, expected %s", ErrWrongDisk, super.Disk, opts.Expect)
	}
	d.adopt(j)
	if err := d.recover(j, info, opts.limits()); err != nil {
		return fmt.Errorf("recover: %w", err)
	}
	return nil
}

func (d *Disk) adopt(j *journal.Journal) {
	d.identity = Identity{j.Superblock().Cluster, j.Superblock().Disk}
	d.committer = newCommitter(d, j)
}
