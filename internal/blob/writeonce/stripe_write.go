package writeonce

import (
	"context"
	"fmt"
	"sync"

	"github.com/flatstore/flatstore/internal/cluster/model"
)

// runCoded writes a blob into a cell. One stripe is encoded and sent while the next is read.
func (w *writer) runCoded(s shape) error {
	w.sent = make(chan struct{}, 1)
	for stripe := 0; !w.source.ended; stripe++ {
		shards, err := w.client.encoding.GetAll(w.ctx, s.code.Width(), shardBytes)
		if err != nil {
			return err
		}
		held, err := w.fillStripe(shards[:s.code.Data])
		w.awaitSend()
		if err != nil || held == 0 {
			w.client.encoding.PutAll(shards)
			return err
		}
		w.sentBytes += int64(held)
		shorten(shards, s.code.Data, held)
		w.inFlight++
		go func() {
			if err := w.client.writeStripe(w.ctx, s, stripe, shards); err != nil {
				w.fail(err)
			}
			w.client.encoding.PutAll(shards)
			w.sent <- struct{}{}
		}()
	}
	return nil
}

// fillStripe reads the source into full-length data shards, and returns the
// number of bytes read.
func (w *writer) fillStripe(shards [][]byte) (held int, err error) {
	var hashed sync.WaitGroup
	defer hashed.Wait()
	for i := 0; i < len(shards) && !w.source.ended; i++ {
		if w.ctx.Err() != nil {
			return 0, context.Cause(w.ctx)
		}
		data, err := w.source.fill(shards[i][:w.source.next(shardBytes)])
		if err != nil {
			return 0, err
		}
		w.hash(data, &hashed)
		held += len(data)
	}
	return held, nil
}

// shorten redistributes a partial stripe of held bytes into equal, shorter
// shards, in place. Bytes only move towards the end, so the last are moved
// first.
func shorten(shards [][]byte, data, held int) {
	length := (held + data - 1) / data
	for column := data - 1; column >= 0 && length < shardBytes; column-- {
		start := min(column*length, held)
		for end := min(start+length, held); end > start; {
			from := max(start, (end-1)/shardBytes*shardBytes)
			copy(shards[column][from-start:], shards[from/shardBytes][from%shardBytes:][:end-from])
			end = from
		}
	}
	for column := range shards {
		shards[column] = shards[column][:length]
		if column < data {
			clear(shards[column][min(length, max(0, held-column*length)):])
		}
	}
}

// writeStripe returns once all the stripe's shards are durable, each in its column.
func (c *Client) writeStripe(ctx context.Context, s shape, stripe int, shards [][]byte) error {
	if err := c.coders.Encode(s.code, shards); err != nil {
		return fmt.Errorf("encode a stripe: %w", err)
	}
	columns := make(byColumn, len(shards))
	for column, shard := range shards {
		columns[column] = newTract(s.id(stripe, uint8(column)), shard, nil)
	}
	return c.writeTract(ctx, columns)
}

// newTract computes the checksums, unless it is given them.
func newTract(id model.TractID, data []byte, sums []uint32) *model.Tract {
	if sums == nil {
		sums = model.AppendSums(nil, id, 0, data)
	}
	return &model.Tract{TractInfo: model.TractInfo{ID: id, Kind: model.WriteOnce, Length: len(data)}, Data: [][]byte{data}, Sums: sums}
}
