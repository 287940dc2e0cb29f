package tractserver

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

var errNoAnswer = fmt.Errorf("no answer: %w", base.ErrUnavailable)

// A link is a peer's way to a node.
type link struct {
	wire.Disk
	from, to *node
}

func (n *node) dial(_ string, id tlt.DiskID) wire.Disk {
	n.cluster.mu.Lock()
	defer n.cluster.mu.Unlock()
	return link{from: n, to: n.cluster.nodes[id]}
}

func (l link) reach() (*diskServer, error) {
	if server := l.to.serving.Load(); server != nil && !l.to.silent.Load() {
		return server, nil
	}
	return nil, errNoAnswer
}

func (l link) ListRows(ctx context.Context, query *wire.RowQuery) (wire.TractPage, error) {
	server, err := l.reach()
	if err != nil {
		return wire.TractPage{}, err
	}
	page, err := server.ListRows(ctx, query)
	if hook := l.to.afterList.Load(); hook != nil {
		(*hook)()
	}
	return page, err
}

// reachBytes is reach for a read of a range of a tract.
func (l link) reachBytes(id model.TractID, offset, length int) (*diskServer, error) {
	if chunk, ok := l.to.badSectors.Load(id); ok {
		if at := chunk.(int) * model.ChunkBytes; offset <= at && at < offset+length {
			return nil, base.ErrUnreadable
		}
	}
	return l.reach()
}

func (l link) ReadTract(ctx context.Context, id model.TractID, offset int, buf []byte) (wire.Reading, error) {
	server, err := l.reachBytes(id, offset, len(buf))
	if err != nil {
		return wire.Reading{}, err
	}
	return server.ReadTract(ctx, id, offset, buf)
}

func (l link) FetchTract(ctx context.Context, id model.TractID, buf []byte) (*model.Tract, error) {
	if hook := l.to.beforeFetch.Load(); hook != nil {
		(*hook)(id)
	}
	server, err := l.reachBytes(id, 0, len(buf))
	if err != nil {
		return nil, err
	}
	return server.FetchTract(ctx, id, buf)
}

// A meddler may lose a call, lose its answer, or hold either up.
type meddler func(l link, method string, deliver func() error) error

func (c *cluster) meddle(m meddler) { c.meddler.Store(&m) }

func (l link) carry(method string, call func(*diskServer) error) error {
	deliver := func() error {
		server, err := l.reach()
		if err != nil {
			return err
		}
		return call(server)
	}
	if m := l.to.cluster.meddler.Load(); m != nil && *m != nil {
		return (*m)(l, method, deliver)
	}
	return deliver()
}

func (l link) WriteTract(ctx context.Context, tract *model.Tract, options wire.WriteOptions) error {
	return l.carry("write", func(s *diskServer) error { return s.WriteTract(ctx, tract, options) })
}

func (l link) FreeTracts(ctx context.Context, ids []model.TractID, life model.Life) error {
	return l.carry("free", func(s *diskServer) error { return s.FreeTracts(ctx, ids, life) })
}

func (l link) ReadMutable(ctx context.Context, id model.TractID, version tlt.Epoch, offset int, buf []byte) (info model.TractInfo, n int, sums []uint32, err error) {
	err = l.carry("read", func(s *diskServer) (err error) {
		info, n, sums, err = s.ReadMutable(ctx, id, version, offset, buf)
		return err
	})
	return info, n, sums, err
}

func (l link) ApplyBlobOp(ctx context.Context, op wire.BlobOp, version tlt.Epoch) (result wire.BlobResult, err error) {
	err = l.carry("apply", func(s *diskServer) (err error) {
		result, err = s.ApplyBlobOp(ctx, op, version)
		return err
	})
	return result, err
}

func (l link) Usage(ctx context.Context) (wire.Usage, error) {
	server, err := l.reach()
	if err != nil {
		return wire.Usage{}, err
	}
	return server.Usage(ctx)
}
