package remote

import (
	"context"

	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
)

// Both ends of a kv.Pager:
//
//	method    request     result
//	DumpPage  | cursor |  | list of record | next |
//
//	record  | key | value | counter: flag | amount: signed |
const minRecordBytes = 4

// Dump implements kv.Dumper. It fails if the leader changes.
func (l *Leader) Dump(ctx context.Context, visit func(kv.Record) error) error {
	return kv.DumpPages(ctx, l, visit)
}

// DumpPage implements kv.Pager.
func (l *Leader) DumpPage(ctx context.Context, cursor []byte) (records []kv.Record, next []byte, err error) {
	err = l.ask(ctx, func(r *route) (err error) {
		records, next, err = r.pager.DumpPage(ctx, cursor)
		return err
	})
	return records, next, err
}

func (c *metaClient) DumpPage(ctx context.Context, cursor []byte) ([]kv.Record, []byte, error) {
	reply, err := c.call(ctx, rpc.Catalog, methodDumpPage, varint.AppendBytes(c.newRequest(), cursor))
	if err != nil {
		return nil, nil, err
	}
	records := readList(&reply, minRecordBytes, func() kv.Record {
		return kv.Record{Key: reply.bytesOrNil(), Value: reply.bytesOrNil(), Counter: reply.Bool(), Amount: reply.Int()}
	})
	return records, reply.bytesOrNil(), reply.finish()
}

func (c *metaCall) dumpPage(ctx context.Context) error {
	cursor := c.body.bytesOrNil()
	if err := c.body.finish(); err != nil {
		return err
	}
	records, next, err := c.local.DumpPage(ctx, cursor)
	c.reply = varint.AppendBytes(appendList(c.reply, records, func(buf []byte, r kv.Record) []byte {
		return varint.AppendInt(varint.AppendBool(varint.AppendBytes(varint.AppendBytes(buf, r.Key), r.Value), r.Counter), r.Amount)
	}), next)
	return err
}
