package disk

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// Wipe makes a device blank, by zeroing only the places that Open checks. It
// refuses a device that is in use. It locks the device, calls confirm with the
// contents, and stops if confirm returns an error.
func Wipe(ctx context.Context, path string, opts Options, confirm func(Contents) error) error {
	err := visit(ctx, opts, func() (device.Device, error) { return device.Open(path, false) }, func(dev device.Device, info device.Info) error {
		contents, err := inspect(dev, info)
		if err != nil {
			return err
		}
		if err := confirm(contents); err != nil || contents.Blank {
			return err
		}
		// A caller that stopped waiting has been told that nothing was wiped.
		if err := ctx.Err(); err != nil {
			return err
		}
		return wipe(dev, info)
	})
	if err != nil {
		return fmt.Errorf("disk %s: %w", path, err)
	}
	return nil
}

func wipe(dev device.Device, info device.Info) error {
	zeros := buffer.Aligned(pieceBlocks * format.BlockBytes)
	for i, e := range blankCheckExtents(info) {
		if err := dev.Write([][]byte{zeros[:e.Bytes()]}, e.Offset()); err != nil {
			return err
		}
		// The superblocks go first, so that a wipe which is cut short leaves nothing that passes for a disk.
		if i == 0 {
			if err := dev.Flush(); err != nil {
				return err
			}
		}
	}
	return dev.Flush()
}

// Create makes an empty file, which is blank, unless something is at the path already.
func Create(ctx context.Context, path string, opts Options) error {
	err := visit(ctx, opts, func() (device.Device, error) { return device.Open(path, true) }, checkBlank)
	if err != nil {
		return fmt.Errorf("disk %s: %w", path, err)
	}
	return nil
}
