package journal

import (
	"slices"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

const windowBlocks = 1 << 20 / format.BlockBytes

// An Outcome is what Replay learned besides the batches.
type Outcome struct {
	// LostBlocks counts the blocks that were flushed, or may have been, and hold no intact batch.
	LostBlocks int64
	// InDoubt means that nothing proves the last batch was flushed, so its tracts may be torn.
	InDoubt bool
}

// Replay calls visit with each intact batch in order, and finds the head. A
// batch's records are valid only during the call. A block that cannot be read
// counts as lost.
//
// It scans the whole journal, since a bad block is damage if an intact batch
// follows it, and otherwise may be a torn write.
func (j *Journal) Replay(read func(p []byte, offset int64) error, visit func(*format.Batch)) Outcome {
	var outcome Outcome
	w := window{journal: j, from: read}
	j.head = j.super.Tail
	for position := j.head; position < j.super.Tail+j.blocks; {
		batch, ok := w.batchAt(position)
		if !ok {
			position++
			continue
		}
		visit(&batch)
		outcome.LostBlocks += position - j.head
		position = batch.End()
		j.head = position
	}
	outcome.LostBlocks += max(0, j.super.Sealed-j.head)
	j.head = max(j.head, j.super.Sealed)
	// A block that cannot be read may hold a later batch.
	hidden := slices.ContainsFunc(w.unreadable, func(position int64) bool { return position >= j.head })
	if hidden {
		outcome.LostBlocks++
	}
	outcome.InDoubt = j.head > j.super.Sealed && !hidden
	return outcome
}

// A window reads the journal ahead of Replay.
type window struct {
	journal    *Journal
	from       func(p []byte, offset int64) error
	start      int64
	data       []byte
	unreadable []int64
}

func (w *window) batchAt(position int64) (format.Batch, bool) {
	super := &w.journal.super
	blocks := format.PeekBatch(w.read(position, 1), super.Key, position)
	if blocks == 0 || position+blocks > super.Tail+w.journal.blocks {
		return format.Batch{}, false
	}
	batch, ok := format.DecodeBatch(w.read(position, blocks), super.Key, position)
	return batch, ok && (batch.End() <= super.Sealed || batch.Generation == super.Generation)
}

func (w *window) read(position, blocks int64) []byte {
	if position < w.start || position+blocks > w.start+format.Blocks(len(w.data)) {
		w.fill(position, max(blocks, windowBlocks))
	}
	return w.data[(position-w.start)*format.BlockBytes:][:blocks*format.BlockBytes]
}

func (w *window) fill(position, blocks int64) {
	j := w.journal
	extents := j.extents(position, blocks)
	blocks = format.Total(extents)
	if length := int(blocks) * format.BlockBytes; length > cap(w.data) {
		w.data = buffer.Aligned(length)
	}
	w.start, w.data = position, w.data[:blocks*format.BlockBytes]
	if device.ReadExtents(w.from, w.data, extents) == nil {
		return
	}
	for i := range blocks {
		block := w.data[i*format.BlockBytes:][:format.BlockBytes]
		if device.ReadExtents(w.from, block, format.Slice(nil, extents, i, 1)) != nil {
			clear(block)
			w.unreadable = append(w.unreadable, position+i)
		}
	}
}
