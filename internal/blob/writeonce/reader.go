package writeonce

import (
	"context"
	"fmt"
	"io"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

const (
	// fetchBytes is the most that one request to a disk reads, and scarceFetchBytes
	// the most when memory is scarce.
	fetchBytes, scarceFetchBytes = buffer.HugeBytes, 256 << 10
	// readAhead is the most requests that one Reader has under way.
	readAhead = 2
)

// An Extent is a range of a blob.
type Extent struct {
	Blob Blob
	// Redundancy is nil unless other sites can stand in for the blob.
	Redundancy     *SiteRedundancy
	Offset, Length int64
}

// A Reader streams extents, one after another. It reads ahead, also from one
// extent into the next, but fetches only the 64 KiB chunks that they touch.
// Every byte that it returns has passed its checksum. It must be closed.
type Reader struct {
	client *Client
	ctx    context.Context
	cancel context.CancelFunc
	use    cacheUse

	// todo is the extents that have not been requested yet. The first shrinks as
	// parts of it are.
	todo []Extent
	// codes has the erasure code of each cell that the extents are in.
	codes   map[TableID]Code
	fetches []*fetch
	// current is being consumed.
	current *fetch
	err     error
}

// NewReader returns a Reader of the extents, which it takes over.
func (c *Client) NewReader(ctx context.Context, extents ...Extent) *Reader {
	r := &Reader{client: c, ctx: ctx}
	total := int64(0)
	for _, e := range extents {
		total += e.Length
		if total > c.options.CacheBytes/streamShare {
			r.use = cacheShare
		}
		if e.Offset < 0 || e.Length < 0 || e.Length > e.Blob.Size-e.Offset {
			r.err = fmt.Errorf("%d bytes at %d of blob %s, which has %d: %w", e.Length, e.Offset, e.Blob.GUID, e.Blob.Size, ErrSize)
		}
		if _, known := r.codes[e.Blob.Table]; !known && e.Blob.Table != Hot && r.err == nil {
			if r.codes == nil {
				r.codes = map[TableID]Code{}
			}
			var s shape
			s, r.err = c.shapeOf(ctx, e.Blob)
			r.codes[e.Blob.Table] = s.code
		}
	}
	r.todo = extents
	r.dropFinished()
	return r
}

// NewUncachedReader is NewReader for data that is about to move, and is not worth keeping.
func (c *Client) NewUncachedReader(ctx context.Context, extents ...Extent) *Reader {
	r := c.NewReader(ctx, extents...)
	r.use = cacheBypass
	return r
}

// Read implements io.Reader.
func (r *Reader) Read(p []byte) (int, error) {
	if err := r.advance(); err != nil {
		return 0, err
	}
	n := copy(p, r.current.data)
	r.current.data = r.current.data[n:]
	return n, nil
}

// WriteTo implements io.WriterTo, with no copy.
func (r *Reader) WriteTo(w io.Writer) (int64, error) {
	for written := int64(0); ; {
		err := r.advance()
		if err == io.EOF { //nolint:errorlint // A disk's error that wraps io.EOF is not the end.
			return written, nil
		} else if err != nil {
			return written, err
		}
		n, err := w.Write(r.current.data)
		written, r.current.data = written+int64(n), r.current.data[n:]
		if err != nil {
			return written, err
		}
	}
}

// Close gives up the reads under way and returns the buffers.
func (r *Reader) Close() error {
	if r.cancel != nil {
		r.cancel()
	}
	r.release()
	for _, f := range r.fetches {
		f.wait()
		f.release()
	}
	r.fetches, r.err = nil, io.ErrClosedPipe
	return nil
}

// advance makes sure that there is data in r.current.
func (r *Reader) advance() error {
	if r.err != nil || (r.current != nil && len(r.current.data) > 0) {
		return r.err
	}
	r.release()
	switch {
	case len(r.fetches) > 0:
		r.current, r.fetches = r.fetches[0], r.fetches[1:]
		r.startFetches()
		r.current.wait()
	case len(r.todo) > 0:
		// Nothing is in flight, so fetch on this goroutine and save a hand-off.
		limit := fetchBytes
		if r.client.reading.HalfSpent() {
			limit = scarceFetchBytes
		}
		r.current = r.plan(limit)
		if r.current == nil {
			r.current = r.plan(buffer.FloorBytes)
		}
		r.current.alone = len(r.todo) == 0
		r.startFetches()
		r.current.run(r.ctx)
	default:
		return io.EOF
	}
	r.err = r.current.err
	return r.err
}

// startFetches reads ahead, unless half of the read budget is spent: the rest
// is left for readers that have no buffer yet.
func (r *Reader) startFetches() {
	for len(r.todo) > 0 && len(r.fetches) < readAhead && !r.client.reading.HalfSpent() {
		f := r.plan(fetchBytes)
		if f == nil {
			return
		}
		r.fetches = append(r.fetches, f)
		if f.entry != nil {
			continue
		}
		if r.cancel == nil {
			r.ctx, r.cancel = context.WithCancel(r.ctx)
		}
		f.done = make(chan struct{})
		go func(ctx context.Context) {
			defer close(f.done)
			f.run(ctx)
		}(r.ctx)
	}
}

// plan takes up to limit bytes, in whole chunks, off the front of r.todo. It
// returns nil if there is no memory for them.
func (r *Reader) plan(limit int) *fetch {
	extent := &r.todo[0]
	s := shape{extent.Blob, r.codes[extent.Blob.Table]}
	tract, shard, from := s.locate(extent.Offset)
	start := from - from%model.ChunkBytes
	length := s.length(tract)
	to := int(min(int64(from)+extent.Length, int64(min(start+limit, pageOf(start)+fetchBytes, length))))
	end := min(model.Chunks(to)*model.ChunkBytes, length)

	reserved := r.client.reading.TryReserve(end - start)
	if !reserved {
		return nil
	}
	f := &fetch{
		client: r.client, span: span{shape: s, redundancy: extent.Redundancy, tract: tract, shard: shard, offset: start},
		length: end - start, from: from - start, to: to - start, use: r.use,
	}
	f.peek()
	extent.Offset, extent.Length = extent.Offset+int64(to-from), extent.Length-int64(to-from)
	r.dropFinished()
	return f
}

func (r *Reader) dropFinished() {
	for len(r.todo) > 0 && r.todo[0].Length == 0 {
		r.todo = r.todo[1:]
	}
}

func (r *Reader) release() {
	if r.current != nil {
		r.current.release()
		r.current = nil
	}
}
