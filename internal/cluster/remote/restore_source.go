package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// Both ends of a wire.RestoreSource:
//
//	method          request  result
//	RestoreSources           | list of disk |
//	Inventory                | JSON, as a string | page |
//	FetchBackup              as FetchTract

// RestoreSources returns the disks of the process at an address, whether or not it has a metaserver.
func (n *Network) RestoreSources(ctx context.Context, address string) (sources []wire.RestoreSource, err error) {
	process := diskClient{client: n.client, address: address}
	result, _, err := process.call(ctx, rpc.Call{Class: rpc.Control, Method: methodRestoreSources})
	if err != nil {
		return nil, err
	}
	for _, id := range readList(&result, 1, result.Uint) {
		sources = append(sources, witnessClient{&diskClient{client: n.client, address: address, id: tlt.DiskID(id)}})
	}
	return sources, result.finish()
}

type witnessClient struct{ disk *diskClient }

func (c witnessClient) Inventory(ctx context.Context) (*wire.DiskInventory, error) {
	result, _, err := c.disk.call(ctx, rpc.Call{Class: rpc.Read, Method: methodInventory})
	if err != nil {
		return nil, err
	}
	inventory := new(wire.DiskInventory)
	err = json.Unmarshal(result.bytesOrNil(), inventory)
	inventory.Backups = result.tractPage().Tracts
	return inventory, errors.Join(err, result.finish())
}

func (c witnessClient) FetchTract(ctx context.Context, id model.TractID, buf []byte) (*model.Tract, error) {
	return c.disk.fetch(ctx, methodFetchBackup, id, buf)
}

// SetRestoreSources says how to find the disks of this process for a restore.
func (s *Server) SetRestoreSources(find func() map[tlt.DiskID]wire.RestoreSource) {
	s.findWitnesses.Store(&find)
}

func (s *Server) serveWitness(ctx context.Context, request *rpc.Request) (rpc.Reply, error) {
	var sources map[tlt.DiskID]wire.RestoreSource
	if find := s.findWitnesses.Load(); find != nil {
		sources = (*find)()
	}
	c := newDiskCall(nil, request)
	switch witness := sources[tlt.DiskID(request.Target)]; {
	case request.Method == methodRestoreSources:
		c.reply.Body = appendList(c.reply.Body, slices.Sorted(maps.Keys(sources)), varint.AppendUint)
		return c.reply, nil
	case witness == nil:
		return rpc.Reply{}, fmt.Errorf("%s has no such disk: %w", s.advertise, base.ErrUnavailable)
	case request.Method == methodFetchBackup:
		err := c.fetchTract(ctx, witness.FetchTract)
		return c.reply, err
	default:
		inventory, err := witness.Inventory(ctx)
		if err == nil {
			// With no metaserver, only the disk knows the format.
			err = checkProtocol(request.Protocol, inventory.Format)
		}
		if err != nil {
			return rpc.Reply{}, err
		}
		text, err := json.Marshal(inventory)
		c.reply.Body = appendTractPage(varint.AppendBytes(c.reply.Body, text), wire.TractPage{Tracts: inventory.Backups})
		return c.reply, err
	}
}
