package remote

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/delta"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A metaCall is a request to a metaserver, and the reply that its result is
// appended to. Each request opens with a flag that asks for the voters.
//
//	method     request                        result
//	Read       | query |                      | result |
//	Commit     | transaction |                | revision |
//	Layout     | cluster: 16 bytes | epoch |  | the changes since |
//	Heartbeat  | JSON |                       | epoch |
//	Suspect    | disk |
//	Overview                                  | JSON |
//	Execute    | JSON |
//	Attest     | JSON |                       | JSON |
//	Announce   | JSON |                       | JSON |
type metaCall struct {
	local    Local
	protocol rpc.Protocol
	body     decoder
	reply    []byte
}

func serveMetaserver(ctx context.Context, local Local, request *rpc.Request) []byte {
	c := metaCall{local: local, protocol: request.Protocol, body: newDecoder(request.Body)}
	var voters []string
	if c.body.Bool() {
		voters = local.Voters()
	}
	c.reply = appendOutcome(request.Scratch, voters, nil)
	err := c.serve(ctx, request.Method)
	if err == nil && len(c.reply) > rpc.MaxReplyBytes {
		err = fmt.Errorf("%w: its answer of %d bytes is past the limit of %d", kv.ErrInvalid, len(c.reply), rpc.MaxReplyBytes)
	}
	if err == nil {
		return c.reply
	}
	if errors.Is(err, base.ErrUnavailable) {
		voters = local.Voters()
	}
	return appendOutcome(request.Scratch, voters, err)
}

func (c *metaCall) serve(ctx context.Context, method rpc.Method) error {
	if err := c.admit(ctx, method); err != nil {
		return err
	}
	switch method {
	case methodRead:
		return c.read(ctx)
	case methodCommit:
		return c.commit(ctx)
	case methodDumpPage:
		return c.dumpPage(ctx)
	case methodLayout:
		return c.layout(ctx)
	case methodHeartbeat:
		return c.heartbeat(ctx)
	case methodSuspect:
		return c.suspect(ctx)
	case methodOverview:
		return c.overview(ctx)
	case methodExecute:
		return c.execute(ctx)
	case methodAttest:
		return serveJSON(ctx, c, c.local.Attest)
	case methodAnnounce:
		return serveJSON(ctx, c, c.local.Announce)
	default:
		return unknownMethod(method)
	}
}

func serveJSON[Request, Answer any](ctx context.Context, c *metaCall, handle func(context.Context, Request) (Answer, error)) error {
	var request Request
	if err := c.body.json(&request); err != nil {
		return err
	}
	answer, err := handle(ctx, request)
	if err == nil {
		c.reply, err = appendJSON(c.reply, answer)
	}
	return err
}

func (c *metaCall) read(ctx context.Context) error {
	query := c.body.query()
	if err := c.body.finish(); err != nil {
		return err
	}
	result, err := c.local.Store().Read(ctx, query)
	c.reply = appendResult(c.reply, result)
	return err
}

func (c *metaCall) commit(ctx context.Context) error {
	var txn kv.Txn
	if rest, err := txn.Decode(c.body.Rest()); err != nil || len(rest) > 0 {
		return errMalformed
	}
	revision, err := c.local.Store().Commit(ctx, &txn)
	c.reply = varint.AppendUint(c.reply, revision)
	return err
}

func (c *metaCall) layout(ctx context.Context) error {
	var cluster model.ClusterID
	copy(cluster[:], c.body.Take(uint64(len(cluster))))
	since := c.body.epoch()
	if err := c.body.finish(); err != nil {
		return err
	}
	layout, err := c.local.Layout(ctx, nil)
	if err != nil {
		return err
	}
	if cluster != layout.Cluster || since > layout.Epoch {
		since = 0
	}
	if c.protocol == rpc.Protocol1 {
		layout = layout.InFormat1()
	}
	changes, err := delta.Encode(layout, since)
	c.reply = append(c.reply, changes...)
	return err
}

func (c *metaCall) heartbeat(ctx context.Context) error {
	var beat wire.Heartbeat
	if err := c.body.json(&beat); err != nil {
		return err
	}
	epoch, err := c.local.Heartbeat(ctx, &beat)
	c.reply = varint.AppendUint(c.reply, epoch)
	return err
}

func (c *metaCall) suspect(ctx context.Context) error {
	disk := tlt.DiskID(c.body.Uint())
	if err := c.body.finish(); err != nil {
		return err
	}
	return c.local.Suspect(ctx, disk)
}

func (c *metaCall) overview(ctx context.Context) error {
	overview, err := c.local.Overview(ctx)
	if err == nil {
		c.reply, err = appendJSON(c.reply, overview)
	}
	return err
}

func (c *metaCall) execute(ctx context.Context) error {
	var command wire.Command
	if err := c.body.json(&command); err != nil {
		return err
	}
	// The library's one command is to add a table.
	if command.Kind != wire.AddTable {
		if err := c.refuseOutdated(ctx); err != nil {
			return err
		}
	}
	return c.local.Execute(ctx, command)
}
