package remote

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// A Leader sends each call to whichever metaserver leads. Its calls wait out an
// election, and fail with base.ErrUnavailable if no leader can be found.
type Leader struct {
	client    *rpc.Client
	directory directory
	patience  time.Duration
	// local is this process's own metaserver, and own is the route to it. Both are nil if it has none.
	local Local
	own   *route
	// current is the last that answered, or else the first to try.
	current atomic.Pointer[route]
	merger  merger
}

var (
	_ wire.Metaserver = (*Leader)(nil)
	_ kv.Store        = (*Leader)(nil)
)

// A route leads to one metaserver.
type route struct {
	address string
	meta    wire.Metaserver
	store   kv.Store
	pager   kv.Pager
}

// Leader returns the way to the leader of the metaservers at some addresses.
// Local, if not nil, is the metaserver of this process, and is called directly.
// Its address is empty if it does not listen.
func (n *Network) Leader(addresses []string, localAddress string, local Local) *Leader {
	l := &Leader{client: n.client, directory: directory{given: slices.Clone(addresses), started: time.Now()}, patience: leaderSearchTimeout}
	l.merger.read = l.read
	if local != nil {
		l.local, l.own = local, &route{address: localAddress, meta: local, store: local.Store(), pager: local}
		l.current.Store(l.own)
	} else if known := l.directory.addresses(); len(known) > 0 {
		l.current.Store(l.routeTo(known[0]))
	}
	return l
}

func (l *Leader) routeTo(address string) *route {
	if l.own != nil && address == l.own.address {
		return l.own
	}
	client := &metaClient{client: l.client, address: address, directory: &l.directory}
	return &route{address: address, meta: client, store: client, pager: client}
}

// Read implements kv.Store.
func (l *Leader) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	if l.current.Load() != l.own && mergeable(query) {
		return l.merger.lookUp(ctx, query)
	}
	return l.read(ctx, query)
}

func (l *Leader) read(ctx context.Context, query kv.Query) (result kv.Result, err error) {
	err = l.ask(ctx, func(r *route) (err error) {
		result, err = r.store.Read(ctx, query)
		return err
	})
	return result, err
}

// Commit implements kv.Store.
//
// An attempt that was cut off, or reached a leader that was losing its leadership, may have been applied. A caller
// that then heard "not applied" would delete data that an object refers to. So after such an attempt, only a conflict
// is reported as "not applied": the store remembers each transaction's outcome, and would have repeated a success.
func (l *Leader) Commit(ctx context.Context, txn *kv.Txn) (revision kv.Revision, err error) {
	inDoubt := false
	err = l.ask(ctx, func(r *route) (err error) {
		revision, err = r.store.Commit(ctx, txn)
		inDoubt = inDoubt || errors.Is(err, base.ErrUnavailable)
		return err
	})
	if inDoubt && (errors.Is(err, kv.ErrInvalid) || errors.Is(err, base.ErrRefused) || errors.Is(err, base.ErrWrongSecret)) {
		return 0, fmt.Errorf("the metaserver became %w during a commit, which may have been applied; then: %s", base.ErrUnavailable, err.Error())
	}
	return revision, err
}

// Layout implements wire.Metaserver.
func (l *Leader) Layout(ctx context.Context, have *model.Layout) (layout *model.Layout, err error) {
	err = l.ask(ctx, func(r *route) (err error) {
		layout, err = r.meta.Layout(ctx, have)
		return err
	})
	return layout, err
}

// Heartbeat implements wire.Metaserver.
func (l *Leader) Heartbeat(ctx context.Context, beat *wire.Heartbeat) (epoch tlt.Epoch, err error) {
	err = l.ask(ctx, func(r *route) (err error) {
		epoch, err = r.meta.Heartbeat(ctx, beat)
		return err
	})
	return epoch, err
}

// Attest implements wire.Metaserver.
func (l *Leader) Attest(ctx context.Context, attestation wire.Attestation) (endorsement wire.Endorsement, err error) {
	err = l.askWithNewMethod(ctx, func(r *route) (err error) {
		endorsement, err = r.meta.Attest(ctx, attestation)
		return err
	})
	return endorsement, err
}

// Announce implements wire.Metaserver.
func (l *Leader) Announce(ctx context.Context, server wire.Server) (state wire.FormatState, err error) {
	err = l.askWithNewMethod(ctx, func(r *route) (err error) {
		state, err = r.meta.Announce(ctx, server)
		return err
	})
	return state, err
}

// askWithNewMethod is ask for a request that the first release does not have. A metaserver
// of that release is sent an empty read instead, to learn whether it leads.
func (l *Leader) askWithNewMethod(ctx context.Context, request func(*route) error) error {
	return l.ask(ctx, func(r *route) error {
		err := request(r)
		if !errors.Is(err, base.ErrOlderRelease) {
			return err
		}
		if _, notLeader := r.store.Read(ctx, kv.Query{}); notLeader != nil {
			return notLeader
		}
		return err
	})
}

// Suspect implements wire.Metaserver.
func (l *Leader) Suspect(ctx context.Context, disk tlt.DiskID) error {
	return l.ask(ctx, func(r *route) error { return r.meta.Suspect(ctx, disk) })
}

// Overview implements wire.Metaserver.
func (l *Leader) Overview(ctx context.Context) (overview *wire.Overview, err error) {
	err = l.ask(ctx, func(r *route) (err error) {
		overview, err = r.meta.Overview(ctx)
		return err
	})
	return overview, err
}

// Execute implements wire.Metaserver.
//
// Every command may be repeated except RemoveMetaserver, which is refused the
// second time because the metaserver is no longer known.
func (l *Leader) Execute(ctx context.Context, command wire.Command) error {
	inDoubt := false
	err := l.ask(ctx, func(r *route) error {
		err := r.meta.Execute(ctx, command)
		inDoubt = inDoubt || errors.Is(err, base.ErrUnavailable)
		return err
	})
	if inDoubt && command.Kind == wire.RemoveMetaserver && errors.Is(err, base.ErrRefused) {
		return fmt.Errorf("a metaserver became %w during the removal, which may have been made; then: %s", base.ErrUnavailable, err.Error())
	}
	return err
}
