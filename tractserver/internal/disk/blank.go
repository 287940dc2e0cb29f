package disk

import (
	"bytes"
	"fmt"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// pieceBlocks is the length of the longest extent that blankCheckExtents returns.
const pieceBlocks = 1 << 20 / format.BlockBytes

// blankCheckExtents returns the extents that must be zero for a device to count as
// blank: the metadata area (superblocks first), the last MiB, and samples in
// between. File systems, partition tables, RAID and LVM all write to one end.
func blankCheckExtents(info device.Info) (places []format.Extent) {
	const samples, sampleBlocks = 64, 16
	end := endBlock(info)
	add := func(start, blocks int64) {
		if start < end {
			places = append(places, format.Extent{Start: start, Blocks: min(blocks, end-start)})
		}
	}
	for start := int64(0); start < format.DataStart; start += pieceBlocks {
		add(start, pieceBlocks)
	}
	add(max(0, end-pieceBlocks), pieceBlocks)
	for i := int64(1); i < samples && end > format.DataStart; i++ {
		add(end/samples*i, sampleBlocks)
	}
	return places
}

func checkBlank(dev device.Device, info device.Info) error {
	data := buffer.Aligned(pieceBlocks * format.BlockBytes)
	for _, e := range blankCheckExtents(info) {
		piece := data[:e.Bytes()]
		if err := dev.Read(piece, e.Offset()); err != nil {
			return err
		}
		// A format that was cut short leaves a torn first superblock and nothing else.
		if e.Start == 0 && format.SuperblockLength(piece) > 0 {
			clear(piece[:format.BlockBytes])
		}
		if bytes.Count(piece, []byte{0}) != len(piece) {
			at := e.Offset() + int64(len(piece)-len(bytes.TrimLeft(piece, "\x00")))
			return fmt.Errorf("%w: it has data at byte %d", ErrNotBlank, at)
		}
	}
	return nil
}

// endBlock returns the first block that cannot be read from a block device, or that a file does not reach.
func endBlock(info device.Info) int64 {
	if info.IsFile {
		return format.Blocks(info.SizeBytes)
	}
	return info.SizeBytes / format.BlockBytes
}
