package view

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// suspectInterval spaces the reports of one disk, however many writes it fails.
const suspectInterval = 250 * time.Millisecond

// A Dialer returns the server of a disk at an address. It does no I/O.
type Dialer func(address string, disk tlt.DiskID) wire.Disk

// A View is one process's cached layout. It also finds the server of each disk: a
// direct call for the process's own disks, and a network client for the rest.
type View struct {
	meta wire.Metaserver
	dial Dialer

	cached     atomic.Pointer[indexedLayout]
	refreshing chan struct{}
	// fetches is odd from the start of a fetch until one succeeds.
	fetches atomic.Uint64

	local     sync.Map // tlt.DiskID to Disk
	suspected sync.Map // tlt.DiskID to time.Time
}

type indexedLayout struct {
	*model.Layout
	members map[tlt.DiskID]*model.Member
}

// NewView returns a view with no layout yet. Dial is nil in a process with no network.
func NewView(meta wire.Metaserver, dial Dialer) *View {
	v := &View{meta: meta, dial: dial, refreshing: make(chan struct{}, 1)}
	v.cached.Store(&indexedLayout{})
	return v
}

// Metaserver returns the client of the leading metaserver.
func (v *View) Metaserver() wire.Metaserver { return v.meta }

// Layout returns the latest layout fetched, or nil.
func (v *View) Layout() *model.Layout { return v.cached.Load().Layout }

// Refresh returns a layout that was fetched after the call began. Callers that
// queue behind one fetch share the next.
func (v *View) Refresh(ctx context.Context) (*model.Layout, error) {
	enough := (v.fetches.Load() + 3) &^ 1
	select {
	case v.refreshing <- struct{}{}:
		defer func() { <-v.refreshing }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	have := v.Layout()
	if v.fetches.Load() >= enough {
		return have, nil
	}
	v.fetches.Or(1)
	layout, err := v.meta.Layout(ctx, have)
	if err != nil {
		return nil, fmt.Errorf("fetch the tables: %w", err)
	}
	if have != nil && (layout.Cluster != have.Cluster || layout.Epoch < have.Epoch) {
		return nil, fmt.Errorf("the metaservers now have cluster %s at epoch %d, not %s at %d or later: %w",
			layout.Cluster, layout.Epoch, have.Cluster, have.Epoch, base.ErrRefused)
	}
	if have == nil || layout.Epoch > have.Epoch {
		members := make(map[tlt.DiskID]*model.Member, len(layout.Disks))
		for i := range layout.Disks {
			members[layout.Disks[i].ID] = &layout.Disks[i]
		}
		v.cached.Store(&indexedLayout{layout, members})
	}
	v.fetches.Add(1)
	return v.Layout(), nil
}

// Attach makes a disk of this process reachable, until detach is called. It
// reports false if the process has a disk of that id already.
func (v *View) Attach(id tlt.DiskID, disk wire.Disk) (detach func(), ok bool) {
	if _, taken := v.local.LoadOrStore(id, disk); taken {
		return nil, false
	}
	return func() { v.local.Delete(id) }, true
}

// Local returns a disk of this process.
func (v *View) Local(id tlt.DiskID) (wire.Disk, error) {
	if disk, ok := v.local.Load(id); ok {
		return disk.(wire.Disk), nil
	}
	return nil, fmt.Errorf("no such disk in this server: %w", base.ErrUnavailable)
}

// Disk returns the server of a member.
func (v *View) Disk(id tlt.DiskID) (wire.Disk, error) { return v.DiskAt(id, v.member(id).Address) }

// Domain returns where a member is.
func (v *View) Domain(id tlt.DiskID) tlt.Domain { return v.member(id).Domain }

func (v *View) member(id tlt.DiskID) model.Member {
	if member := v.cached.Load().members[id]; member != nil {
		return *member
	}
	return model.Member{}
}

// DiskAt returns the server of a disk that may not have joined.
func (v *View) DiskAt(id tlt.DiskID, address string) (wire.Disk, error) {
	if disk, ok := v.local.Load(id); ok {
		return disk.(wire.Disk), nil
	}
	if address == "" || v.dial == nil {
		return nil, fmt.Errorf("the server has not been able to open it: %w", base.ErrUnavailable)
	}
	return v.dial(address, id), nil
}

// Suspect tells the metaserver of a disk that holds up a write, unless it has just been told.
func (v *View) Suspect(ctx context.Context, id tlt.DiskID) {
	if last, ok := v.suspected.Load(id); ok && time.Since(last.(time.Time)) < suspectInterval {
		return
	}
	v.suspected.Store(id, time.Now())
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	_ = v.meta.Suspect(ctx, id) // It is a hint, and will be repeated if it still matters.
}
