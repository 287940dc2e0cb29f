package remote

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// A diskCall is a request to a disk, and the reply that its result is appended to.
//
//	method        request                                        result
//	WriteTract    | info | sums | version | repair: flag |
//	              | conditional: flag | base: stamp |, data
//	ReadTract     | id | offset: signed |                        | sums | load |, data
//	FetchTract    | id |                                         | info | sums |, data
//	DeleteTracts  | list of id |
//	ListTracts    | cursor |                                     | page |
//	ListRows      | query |                                      | page |
//	Probe
//	Usage                                                        | JSON |
type diskCall struct {
	disk    wire.Disk
	request *rpc.Request
	body    decoder
	reply   rpc.Reply
}

func newDiskCall(disk wire.Disk, request *rpc.Request) diskCall {
	return diskCall{disk: disk, request: request, body: newDecoder(request.Body), reply: rpc.Reply{Body: appendOutcome(request.Scratch, nil, nil)}}
}

func serveDisk(ctx context.Context, disk wire.Disk, request *rpc.Request) (rpc.Reply, error) {
	if len(request.Room) > 0 {
		// The disk may read straight into request.Room: after an error, that buffer is only returned to its pool.
		var cancel context.CancelFunc
		ctx, cancel = buffer.Lend(ctx, request.Room)
		defer cancel()
	}
	c := newDiskCall(disk, request)
	var err error
	switch request.Method {
	case methodWriteTract:
		err = c.writeTract(ctx)
	case methodReadTract:
		err = c.readTract(ctx)
	case methodFetchTract:
		err = c.fetchTract(ctx, disk.FetchTract)
	case methodDeleteTracts:
		err = c.deleteTracts(ctx)
	case methodListTracts:
		err = c.listTracts(ctx)
	case methodListRows:
		err = c.listRows(ctx)
	case methodReadMutable:
		err = c.readMutable(ctx)
	case methodFreeTracts:
		err = c.freeTracts(ctx)
	case methodApplyBlobOp:
		err = c.applyBlobOp(ctx)
	case methodProbe:
		err = disk.Probe(ctx)
	case methodUsage:
		var usage wire.Usage
		if usage, err = disk.Usage(ctx); err == nil {
			c.reply.Body, err = appendJSON(c.reply.Body, usage)
		}
	default:
		err = unknownMethod(request.Method)
	}
	return c.reply, err
}

func unknownMethod(method rpc.Method) error {
	return fmt.Errorf("a request for method %d was %w", method, base.ErrNewerFormat)
}

// writeTract leaves the checking of the data to the disk, which trusts no caller.
func (c *diskCall) writeTract(ctx context.Context) error {
	tract := &model.Tract{TractInfo: c.body.info(), Sums: c.body.sums(), Data: [][]byte{c.request.Data}}
	options := wire.WriteOptions{Version: c.body.epoch(), Repair: c.body.Bool(), Conditional: c.body.Bool(), Base: c.body.stamp()}
	if err := c.body.finish(); err != nil {
		return err
	}
	if tract.Length != len(c.request.Data) {
		return fmt.Errorf("tract %s: %d bytes for a length of %d: %w", tract.ID, len(c.request.Data), tract.Length, base.ErrCorrupt)
	}
	return c.disk.WriteTract(ctx, tract, options)
}

func (c *diskCall) readTract(ctx context.Context) error {
	id, offset := c.body.id(), c.body.integer()
	if err := c.body.finish(); err != nil {
		return err
	}
	reading, err := c.disk.ReadTract(ctx, id, offset, c.request.Room)
	if err == nil {
		body := appendLoad(appendSums(c.reply.Body, reading.Sums), reading.Load)
		c.reply = rpc.Reply{Body: body, Data: [][]byte{c.request.Room[:reading.Bytes]}}
	}
	return err
}

func (c *diskCall) fetchTract(ctx context.Context, fetch func(context.Context, model.TractID, []byte) (*model.Tract, error)) error {
	id := c.body.id()
	if err := c.body.finish(); err != nil {
		return err
	}
	tract, err := fetch(ctx, id, c.request.Room)
	if err == nil {
		c.reply = rpc.Reply{Body: appendSums(appendInfo(c.reply.Body, tract.TractInfo), tract.Sums), Data: tract.Data}
	}
	return err
}

func (c *diskCall) deleteTracts(ctx context.Context) error {
	ids := readList(&c.body, minIDBytes, c.body.id)
	if err := c.body.finish(); err != nil {
		return err
	}
	return c.disk.DeleteTracts(ctx, ids)
}

func (c *diskCall) listTracts(ctx context.Context) error {
	cursor := c.body.cursor()
	if err := c.body.finish(); err != nil {
		return err
	}
	page, err := c.disk.ListTracts(ctx, cursor)
	c.reply.Body = appendTractPage(c.reply.Body, page)
	return err
}

func (c *diskCall) listRows(ctx context.Context) error {
	query := c.body.rowQuery()
	if err := c.body.finish(); err != nil {
		return err
	}
	page, err := c.disk.ListRows(ctx, query)
	c.reply.Body = appendTractPage(c.reply.Body, page)
	return err
}
