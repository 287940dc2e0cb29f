package remote

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// requestBytes holds most requests without growing.
const requestBytes = 128

// A diskClient is a wire.Disk in another process.
type diskClient struct {
	client  *rpc.Client
	address string
	id      tlt.DiskID
}

func newRequest() []byte { return make([]byte, 0, requestBytes) }

// call returns the method's result, and the data that came with it.
func (c *diskClient) call(ctx context.Context, call rpc.Call) (result decoder, data []byte, err error) {
	call.Target, call.Into = uint64(c.id), call.Into[:min(len(call.Into), model.MaxTractBytes)]
	body, n, err := c.client.Call(ctx, c.address, &call)
	if err != nil {
		return decoder{}, nil, err
	}
	result = newDecoder(body)
	_, err = result.outcome()
	return result, call.Into[:n], err
}

func (c *diskClient) WriteTract(ctx context.Context, tract *model.Tract, options wire.WriteOptions) error {
	class := rpc.Write
	if options.Repair {
		class = rpc.Repair
	}
	body := appendSums(appendInfo(newRequest(), tract.TractInfo), tract.Sums)
	body = varint.AppendBool(varint.AppendUint(body, options.Version), options.Repair)
	body = appendStamp(varint.AppendBool(body, options.Conditional), options.Base)
	_, _, err := c.call(ctx, rpc.Call{Class: class, Method: methodWriteTract, Body: body, Data: tract.Data})
	return err
}

func (c *diskClient) ReadTract(ctx context.Context, id model.TractID, offset int, buf []byte) (wire.Reading, error) {
	body := varint.AppendInt(appendID(newRequest(), id), offset)
	result, data, err := c.call(ctx, rpc.Call{Class: rpc.Read, Method: methodReadTract, Body: body, Into: buf})
	if err != nil {
		return wire.Reading{}, err
	}
	reading := wire.Reading{Bytes: len(data), Sums: result.sums(), Load: result.load()}
	if err := result.finish(); err != nil {
		return wire.Reading{}, err
	}
	if err := model.Verify(id, offset, data, reading.Sums); err != nil {
		return wire.Reading{}, c.damaged(err)
	}
	return reading, nil
}

func (c *diskClient) FetchTract(ctx context.Context, id model.TractID, buf []byte) (*model.Tract, error) {
	return c.fetch(ctx, methodFetchTract, id, buf)
}

func (c *diskClient) fetch(ctx context.Context, method rpc.Method, id model.TractID, buf []byte) (*model.Tract, error) {
	result, data, err := c.call(ctx, rpc.Call{Class: rpc.Repair, Method: method, Body: appendID(newRequest(), id), Into: buf})
	if err != nil {
		return nil, err
	}
	tract := &model.Tract{TractInfo: result.info(), Sums: result.sums(), Data: [][]byte{data}}
	if result.finish() != nil || tract.ID != id {
		return nil, errMalformed
	}
	if err := tract.Verify(); err != nil {
		return nil, c.damaged(err)
	}
	return tract, nil
}

// damaged returns the error for bytes that were damaged on the network, after the disk had
// verified them. It is not base.ErrCorrupt, which would count the disk's good copy as lost.
func (c *diskClient) damaged(mismatch error) error {
	return fmt.Errorf("%s is %w: data was damaged on the way: %s", c.address, base.ErrUnavailable, mismatch.Error())
}

func (c *diskClient) DeleteTracts(ctx context.Context, ids []model.TractID) error {
	_, _, err := c.call(ctx, rpc.Call{Class: rpc.Write, Method: methodDeleteTracts, Body: appendList(newRequest(), ids, appendID)})
	return err
}

func (c *diskClient) ListTracts(ctx context.Context, cursor uint32) (wire.TractPage, error) {
	return c.list(ctx, rpc.Call{Class: rpc.Read, Method: methodListTracts, Body: varint.AppendUint(nil, cursor)})
}

func (c *diskClient) ListRows(ctx context.Context, query *wire.RowQuery) (wire.TractPage, error) {
	return c.list(ctx, rpc.Call{Class: rpc.Repair, Method: methodListRows, Body: appendRowQuery(newRequest(), query)})
}

func (c *diskClient) list(ctx context.Context, call rpc.Call) (wire.TractPage, error) {
	result, _, err := c.call(ctx, call)
	if err != nil {
		return wire.TractPage{}, err
	}
	return result.tractPage(), result.finish()
}

func (c *diskClient) Probe(ctx context.Context) error {
	_, _, err := c.call(ctx, rpc.Call{Class: rpc.Control, Method: methodProbe})
	return err
}

func (c *diskClient) Usage(ctx context.Context) (usage wire.Usage, err error) {
	result, _, err := c.call(ctx, rpc.Call{Class: rpc.Control, Method: methodUsage})
	if err == nil {
		err = result.json(&usage)
	}
	return usage, err
}
