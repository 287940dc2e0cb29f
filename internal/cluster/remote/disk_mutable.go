package remote

import (
	"context"
	"math"

	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// Both ends of a wire.BlobServer:
//
//	method       request                              result
//	ReadMutable  | id | version | offset: signed |    | info | sums |, data
//	FreeTracts   | list of id | life |
//	ApplyBlobOp  | op | version |                     | verdict | value | state |
//
//	op     | blob: 16 bytes | kind | id | since | life | table | bytes: signed |
//	state  | sequence | life | live: flag | table | size: signed |

func (c *diskClient) ReadMutable(ctx context.Context, id model.TractID, version tlt.Epoch, offset int, buf []byte) (model.TractInfo, int, []uint32, error) {
	body := varint.AppendInt(varint.AppendUint(appendID(newRequest(), id), version), offset)
	result, data, err := c.call(ctx, rpc.Call{Class: rpc.Read, Method: methodReadMutable, Body: body, Into: buf})
	if err != nil {
		return model.TractInfo{}, 0, nil, err
	}
	info, sums := result.info(), result.sums()
	if result.finish() != nil || info.ID != id || len(data) != max(0, min(len(buf), info.Length-offset)) {
		return model.TractInfo{}, 0, nil, errMalformed
	}
	if err := model.Verify(id, offset, data, sums); err != nil {
		return model.TractInfo{}, 0, nil, c.damaged(err)
	}
	return info, len(data), sums, nil
}

func (c *diskCall) readMutable(ctx context.Context) error {
	id, version, offset := c.body.id(), c.body.epoch(), c.body.integer()
	if err := c.body.finish(); err != nil {
		return err
	}
	info, n, sums, err := c.disk.ReadMutable(ctx, id, version, offset, c.request.Room)
	if err == nil {
		c.reply = rpc.Reply{Body: appendSums(appendInfo(c.reply.Body, info), sums), Data: [][]byte{c.request.Room[:n]}}
	}
	return err
}

func (c *diskClient) FreeTracts(ctx context.Context, ids []model.TractID, life model.Life) error {
	body := varint.AppendUint(appendList(newRequest(), ids, appendID), life)
	_, _, err := c.call(ctx, rpc.Call{Class: rpc.Write, Method: methodFreeTracts, Body: body})
	return err
}

func (c *diskCall) freeTracts(ctx context.Context) error {
	ids, life := readList(&c.body, minIDBytes, c.body.id), model.Life(c.body.Uint())
	if err := c.body.finish(); err != nil {
		return err
	}
	return c.disk.FreeTracts(ctx, ids, life)
}

// ApplyBlobOp uses another class than reads and writes, because the primary makes those while
// it serves this call. It is sent only once, since its caller must know of every attempt.
func (c *diskClient) ApplyBlobOp(ctx context.Context, op wire.BlobOp, version tlt.Epoch) (wire.BlobResult, error) {
	body := varint.AppendUint(appendBlobOp(newRequest(), op), version)
	result, _, err := c.call(ctx, rpc.Call{Class: rpc.Catalog, Method: methodApplyBlobOp, Body: body, Once: true})
	if err != nil {
		return wire.BlobResult{}, err
	}
	return result.blobResult(), result.finish()
}

func (c *diskCall) applyBlobOp(ctx context.Context) error {
	op, version := c.body.blobOp(), c.body.epoch()
	if err := c.body.finish(); err != nil {
		return err
	}
	result, err := c.disk.ApplyBlobOp(ctx, op, version)
	c.reply.Body = appendBlobResult(c.reply.Body, result)
	return err
}

func appendBlobOp(buf []byte, op wire.BlobOp) []byte {
	buf = varint.AppendUint(varint.AppendUint(varint.AppendUint(append(buf, op.Blob[:]...), op.Kind), op.ID), op.Since)
	return varint.AppendInt(varint.AppendUint(varint.AppendUint(buf, op.Life), op.Table), op.Bytes)
}

func (d *decoder) blobOp() (op wire.BlobOp) {
	copy(op.Blob[:], d.Take(uint64(len(op.Blob))))
	op.Kind, op.ID, op.Since = wire.BlobOpKind(d.UintAtMost(math.MaxUint8)), d.Uint(), d.Uint()
	op.Life, op.Table, op.Bytes = model.Life(d.Uint()), d.table(), d.Int()
	return op
}

func appendBlobResult(buf []byte, result wire.BlobResult) []byte {
	state := result.State
	buf = varint.AppendUint(varint.AppendUint(varint.AppendUint(buf, result.Verdict), result.Value), state.Sequence)
	return varint.AppendInt(varint.AppendUint(varint.AppendBool(varint.AppendUint(buf, state.Life), state.Live), state.Table), state.Size)
}

func (d *decoder) blobResult() wire.BlobResult {
	return wire.BlobResult{
		Verdict: wire.Verdict(d.UintAtMost(math.MaxUint8)), Value: d.Uint(),
		State: wire.BlobState{Sequence: d.Uint(), Life: model.Life(d.Uint()), Live: d.Bool(), Table: d.table(), Size: d.Int()},
	}
}
