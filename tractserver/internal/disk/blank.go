package disk

import (
	"bytes"
	"fmt"

	"github.com/flatstore/flatstore/internal/buffer"
	"github.com/flatstore/flatstore/tractserver/internal/disk/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// checkBlank wants zeros where our metadata would be, in the last MiB, and in
// samples between. File systems, partition tables, RAID and LVM all mark one end.
func checkBlank(dev device.Device, info device.Info) error {
	const pieceBlocks, samples, sampleBlocks = 1 << 20 / format.BlockBytes, 64, 16
	end := endBlock(info)
	places := []format.Extent{{Start: max(0, end-pieceBlocks), Blocks: pieceBlocks}}
	for start := int64(0); start < format.DataStart; start += pieceBlocks {
		places = append(places, format.Extent{Start: start, Blocks: pieceBlocks})
	}
	for i := int64(1); i < samples && end > format.DataStart; i++ {
		places = append(places, format.Extent{Start: end / samples * i, Blocks: sampleBlocks})
	}
	data := buffer.Aligned(pieceBlocks * format.BlockBytes)
	for _, e := range places {
		if e.Blocks = min(e.Blocks, end-e.Start); e.Blocks <= 0 {
			continue
		}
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
			return fmt.Errorf("%w: it has data at byte %d; if none of it is needed, fill the device with zeros", ErrNotBlank, at)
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
