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
	options := disk.Options{MaxBytes: c.MaxBytes, KeepFreeBytes: keepFreeBytes, Timeout: c.Timeout, Logger: c.Logger}
	if c.Known != 0 {
		options.Formatting = disk.FormatNothing
	} else if c.Existing {
		options.Formatting = disk.FormatBlank
	}
	return options
}

// open takes whichever of the cluster's disks is at the path. Devices change names between boots.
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
		err = alsoIs{fmt.Errorf("%w. Check the device, its cable and the kernel's log", err), base.ErrDiskFailed}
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
		return alsoIs{err, ErrMissing}
	}
	return err
}

// alsoIs gives an error a second identity, and leaves its text alone.
type alsoIs struct {
	error
	kind error
}

func (e alsoIs) Unwrap() []error { return []error{e.error, e.kind} }

func (c *Config) wipeAdvice() string {
	return fmt.Sprintf("`flatstore disk wipe %s` makes it blank, for use as a new disk", c.Path)
}

func (c *Config) checkNotLost(id tlt.DiskID, layout *model.Layout) error {
	if member, _ := layout.Member(id); member.Phase == model.Lost {
		return fmt.Errorf("%s %w; %s", id, ErrDeclaredLost, c.wipeAdvice())
	}
	return nil
}

// Check returns why New would refuse a disk that must exist, as far as reading can tell. It is
// for waiting until one can be opened: opening for writing would make udev probe it each time.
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

// Wipe makes the device or file at path blank, by clearing the few places that New checks. It refuses one
// that is in use or mounted. It first tells confirm what is there, for people, and stops at its error.
func Wipe(ctx context.Context, path string, confirm func(contents string, sizeBytes int64) error) error {
	return disk.Wipe(ctx, path, disk.Options{}, func(c disk.Contents) error { return confirm(c.Description, c.SizeBytes) })
}

// Create makes an empty file, which New formats even if Config.Existing is set. It refuses a path that has data.
func Create(ctx context.Context, path string) error {
	config := Config{Path: path}
	return config.explain(disk.Create(ctx, path, disk.Options{}))
}
