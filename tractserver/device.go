package tractserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

func (c *Config) diskOptions() disk.Options {
	options := disk.Options{MaxBytes: c.MaxBytes, KeepFreeBytes: keepFreeBytes, Timeout: c.Timeout, OpenDevice: c.OpenDevice, Logger: c.Logger}
	if c.Known != 0 {
		options.Formatting = disk.FormatNothing
	} else if c.Existing {
		options.Formatting = disk.FormatBlank
	}
	return options
}

// open opens the disk at the path. Any disk of this cluster is accepted, since
// devices change names between boots.
func open(ctx context.Context, config Config, cluster model.ClusterID) (*disk.Disk, error) {
	options := config.diskOptions()
	options.Cluster = cluster
	opened, err := disk.OpenContext(ctx, config.Path, options)
	return opened, config.explain(err)
}

// explain classifies why a disk does not open, and adds what to do about it.
func (c *Config) explain(err error) error {
	isAny := func(kinds ...error) bool {
		return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
	}
	switch {
	case isAny(base.ErrDiskFailed, base.ErrUnreadable, syscall.EIO, syscall.ENXIO, syscall.ENODEV, syscall.EROFS):
		err = errorWithKind{fmt.Errorf("%w. Check the device, its cable and the kernel's log", err), base.ErrDiskFailed}
	case isAny(disk.ErrNotBlank, base.ErrCorrupt):
		err = fmt.Errorf("%w. If nothing on it is needed, %s", err, c.wipeAdvice())
	case isAny(ErrMissing) && c.Known != 0:
		return fmt.Errorf("%w. Disk %s was there: mount or connect it, or give it up with `flatstore disk lost %[2]s`", err, c.Known)
	case isAny(fs.ErrNotExist) && c.Existing:
		return fmt.Errorf("%w. The cluster has had a disk there, so its file system may not be mounted. "+
			"To make a new disk there all the same, run `flatstore disk create %s`", err, c.Path)
	default:
		return err
	}
	if c.Known != 0 || c.Existing {
		return errorWithKind{err, ErrMissing}
	}
	return err
}

// errorWithKind gives an error a second identity, and leaves its text alone.
type errorWithKind struct {
	error
	kind error
}

func (e errorWithKind) Unwrap() []error { return []error{e.error, e.kind} }

func (c *Config) wipeAdvice() string {
	return fmt.Sprintf("`flatstore disk wipe %s` makes it blank, for use as a new disk", c.Path)
}

func (c *Config) checkNotLost(id tlt.DiskID, layout *model.Layout) error {
	if member, _ := layout.Member(id); member.Phase == model.Lost {
		return fmt.Errorf("%s %w; %s", id, ErrDeclaredLost, c.wipeAdvice())
	}
	return nil
}

// Check returns the error that New would give for a disk that must exist, as
// far as reading can tell. Use it to poll until a disk can be opened: opening
// for writing would make udev probe the device each time.
func Check(ctx context.Context, config Config, layout *model.Layout) error {
	contents, err := disk.Inspect(ctx, config.Path, config.diskOptions())
	if err != nil {
		return config.explain(err)
	}
	switch {
	case contents.Blank && config.Known != 0:
		err = ErrMissing
	case contents.Blank:
	case contents.Unusable != nil:
		err = contents.Unusable
	case contents.Disk == 0:
		err = fmt.Errorf("%w: it holds %s", disk.ErrNotBlank, contents.Description)
	case contents.Cluster != layout.Cluster:
		err = disk.ErrForeign
	default:
		err = config.checkNotLost(contents.Disk, layout)
	}
	if err != nil {
		return config.explain(fmt.Errorf("disk %s: %w", config.Path, err))
	}
	return nil
}

// Identify returns the id of the disk at a path, and writes nothing. If there is none, its error wraps ErrMissing.
func Identify(path string) (tlt.DiskID, error) {
	contents, err := disk.Inspect(context.Background(), path, disk.Options{})
	if err == nil && contents.Disk == 0 {
		err = fmt.Errorf("disk %s: %w", path, cmp.Or(contents.Unusable, ErrMissing))
	}
	return contents.Disk, err
}

// Wipe makes the device or file at path blank, by zeroing the few places that
// New checks. It refuses a device that is in use or mounted. It first calls
// confirm with a description of the contents, and stops if confirm returns an
// error.
func Wipe(ctx context.Context, path string, confirm func(contents string, sizeBytes int64) error) error {
	return disk.Wipe(ctx, path, disk.Options{}, func(c disk.Contents) error { return confirm(c.Description, c.SizeBytes) })
}

// Create makes an empty file, which New formats even if Config.Existing is set. It refuses a path that has data.
func Create(ctx context.Context, path string) error {
	config := Config{Path: path}
	return config.explain(disk.Create(ctx, path, disk.Options{}))
}
