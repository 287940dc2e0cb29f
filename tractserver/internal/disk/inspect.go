package disk

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/journal"
)

// Contents is what a device holds.
type Contents struct {
	// Identity is zero unless it is an intact Flatstore disk.
	Identity
	// Blank says that Open could format it.
	Blank bool
	// Unusable is set if the device has Flatstore's superblocks but this release
	// cannot use them. It says why.
	Unusable error
	// Description names the contents for an operator, as in "an XFS file system".
	Description string
	SizeBytes   int64
}

// Inspect returns what is at a path, which it opens only for reading. Of the options
// it uses Timeout, OpenDevice and Logger.
func Inspect(ctx context.Context, path string, opts Options) (Contents, error) {
	var contents Contents
	peek := opts.OpenDevice
	if peek == nil {
		peek = func(path string) (device.Device, error) { return device.Peek(path) }
	}
	err := visit(ctx, opts, func() (device.Device, error) { return peek(path) }, func(dev device.Device, info device.Info) (err error) {
		contents, err = inspect(dev, info)
		return err
	})
	if err != nil {
		return Contents{}, fmt.Errorf("disk %s: %w", path, err)
	}
	return contents, nil
}

// visit runs work on a device that is not opened as a disk, and gives up if that hangs.
func visit(ctx context.Context, opts Options, open func() (device.Device, error), work func(device.Device, device.Info) error) error {
	dev := newMonitoredDevice(opts)
	_, err := dev.supervise(ctx, func() error {
		if err := dev.attach(open); err != nil {
			return missingIfAbsent(err)
		}
		info, err := dev.Info()
		if err == nil {
			err = work(dev, info)
		}
		return errors.Join(err, dev.Close())
	})
	return err
}

func inspect(dev device.Device, info device.Info) (Contents, error) {
	c := Contents{SizeBytes: info.SizeBytes}
	switch j, err := journal.Load(dev); {
	case err == nil:
		c.Identity = Identity{j.Superblock().Cluster, j.Superblock().Disk}
		c.Description = fmt.Sprintf("Flatstore disk %s of cluster %s", c.Disk, c.Cluster)
		return c, nil
	case errors.Is(err, base.ErrNewerFormat):
		c.Unusable, c.Description = err, "a disk of a newer version of Flatstore"
		return c, nil
	case errors.Is(err, base.ErrCorrupt):
		c.Unusable, c.Description = err, "parts of two Flatstore disks"
		return c, nil
	case !errors.Is(err, journal.ErrNoSuperblock):
		return c, err
	}
	switch err := checkBlank(dev, info); {
	case err == nil:
		c.Blank, c.Description = true, "nothing"
		return c, nil
	case !errors.Is(err, ErrNotBlank):
		return c, err
	}
	head := buffer.Aligned(int(min(pieceBlocks, endBlock(info))) * format.BlockBytes)
	err := dev.Read(head, 0)
	c.Description = describe(head)
	return c, err
}

// describe names what a device holds, by the magic numbers in its first MiB.
func describe(head []byte) string {
	// Containers come before what they may contain, and the shortest magic
	// numbers come last.
	for _, known := range []struct {
		at                int
		mark, description string
	}{
		{0, "LUKS\xba\xbe", "a LUKS encrypted volume"},
		{4096, "\xfc\x4e\x2b\xa9", "a member of a Linux RAID array"},
		{512, "LABELONE", "an LVM physical volume"},
		{512, "EFI PART", "a GPT partition table"},
		{4096, "EFI PART", "a GPT partition table"},
		{0, "XFSB", "an XFS file system"},
		{65600, "_BHRfS_M", "a Btrfs file system"},
		{3, "NTFS    ", "an NTFS file system"},
		{3, "EXFAT   ", "an exFAT file system"},
		{82, "FAT32   ", "a FAT file system"},
		{4086, "SWAPSPACE2", "swap space"},
		{0, "bluestore block device", "a Ceph OSD"},
		{0, "FLATSTOREDSK", "a damaged Flatstore disk"},
		{1080, "\x53\xef", "an ext2, ext3 or ext4 file system"},
		{510, "\x55\xaa", "a DOS partition table or boot sector"},
	} {
		if end := known.at + len(known.mark); end <= len(head) && string(head[known.at:end]) == known.mark {
			return known.description
		}
	}
	return "data of a kind that Flatstore does not know"
}
