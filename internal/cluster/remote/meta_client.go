package remote

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/delta"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A metaClient is one metaserver in another process. It sends each request once:
// the Leader must know of every attempt.
type metaClient struct {
	client    *rpc.Client
	address   string
	directory *directory
}

func (c *metaClient) newRequest() []byte { return varint.AppendBool(newRequest(), c.directory.due()) }

func (c *metaClient) call(ctx context.Context, class rpc.Class, method rpc.Method, request []byte) (decoder, error) {
	body, _, err := c.client.Call(ctx, c.address, &rpc.Call{Class: class, Method: method, Body: request, Once: true, Since: firstProtocol(method)})
	if err != nil {
		return decoder{}, err
	}
	result := newDecoder(body)
	voters, err := result.outcome()
	if len(voters) > 0 {
		c.directory.learn(voters, err == nil)
	}
	return result, err
}

func (c *metaClient) callJSON(ctx context.Context, method rpc.Method, value any) (decoder, error) {
	request, err := appendJSON(c.newRequest(), value)
	if err != nil {
		return decoder{}, err
	}
	return c.call(ctx, rpc.Control, method, request)
}

func (c *metaClient) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if err := query.Validate(); err != nil {
		return kv.Result{}, err
	}
	reply, err := c.call(ctx, rpc.Catalog, methodRead, appendQuery(c.newRequest(), query))
	if errors.Is(err, rpc.ErrTooLarge) {
		err = fmt.Errorf("%w: %w", kv.ErrInvalid, err)
	}
	if err != nil {
		return kv.Result{}, err
	}
	return reply.result(), reply.finish()
}

func (c *metaClient) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	if err := txn.Validate(); err != nil {
		return 0, err
	}
	reply, err := c.call(ctx, rpc.Catalog, methodCommit, txn.Append(c.newRequest()))
	if err != nil {
		return 0, err
	}
	return reply.revision(), reply.finish()
}

func (c *metaClient) Layout(ctx context.Context, have *model.Layout) (*model.Layout, error) {
	var held model.Layout
	if have != nil {
		held = *have
	}
	reply, err := c.call(ctx, rpc.Control, methodLayout, varint.AppendUint(append(c.newRequest(), held.Cluster[:]...), held.Epoch))
	if err != nil {
		return nil, err
	}
	return delta.Apply(have, reply.Rest())
}

func (c *metaClient) Heartbeat(ctx context.Context, beat *wire.Heartbeat) (tlt.Epoch, error) {
	reply, err := c.callJSON(ctx, methodHeartbeat, beat)
	if err != nil {
		return 0, err
	}
	return reply.epoch(), reply.finish()
}

func (c *metaClient) Attest(ctx context.Context, attestation wire.Attestation) (endorsement wire.Endorsement, err error) {
	reply, err := c.callJSON(ctx, methodAttest, attestation)
	if err == nil {
		err = reply.json(&endorsement)
	}
	return endorsement, err
}

func (c *metaClient) Announce(ctx context.Context, server wire.Server) (state wire.FormatState, err error) {
	reply, err := c.callJSON(ctx, methodAnnounce, server)
	if err == nil {
		err = reply.json(&state)
	}
	return state, err
}

func (c *metaClient) Suspect(ctx context.Context, disk tlt.DiskID) error {
	_, err := c.call(ctx, rpc.Control, methodSuspect, varint.AppendUint(c.newRequest(), disk))
	return err
}

func (c *metaClient) Overview(ctx context.Context) (*wire.Overview, error) {
	reply, err := c.call(ctx, rpc.Control, methodOverview, c.newRequest())
	if err != nil {
		return nil, err
	}
	overview := new(wire.Overview)
	if err := reply.json(overview); err != nil {
		return nil, err
	}
	return overview, nil
}

func (c *metaClient) Execute(ctx context.Context, command wire.Command) error {
	_, err := c.callJSON(ctx, methodExecute, command)
	return err
}
