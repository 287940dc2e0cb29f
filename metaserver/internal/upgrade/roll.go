// Package upgrade decides when the cluster's format may rise: once every server
// that has a part in the cluster is known to read the newest one. It does no I/O.
package upgrade

import (
	"maps"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// presentFor is how long a server counts as running after it was last heard. Each speaks every second.
	presentFor = 4 * time.Second
	// GatewayQuiet is how long no older gateway must have been heard. Gateways are not
	// members, so silence is the only sign that the last one has gone.
	GatewayQuiet = 3 * time.Minute
)

// A Roll is what one leadership has heard of the servers' releases. It is safe for concurrent use.
type Roll struct {
	mu      sync.Mutex
	servers map[model.RunID]heard[wire.Server]
	disks   map[tlt.DiskID]heard[model.Format]
	// began is when this leadership began to watch, or zero if no gateway had ever run by then.
	began   time.Time
	watches bool
	// These are when a process of the first release last asked for the catalog, and for the layout.
	catalogAsked, layoutAsked time.Time
}

type heard[T any] struct {
	value T
	at    time.Time
}

func (h heard[T]) present() bool { return time.Since(h.at) < presentFor }

// NewRoll returns the roll of a new leadership.
func NewRoll() *Roll {
	return &Roll{servers: map[model.RunID]heard[wire.Server]{}, disks: map[tlt.DiskID]heard[model.Format]{}}
}

// Watch must be shown the leadership's first layout, before that is changed.
func (r *Roll) Watch(layout *model.Layout) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.watches && layout.Catalog != (model.CatalogID{}) {
		r.began = time.Now()
	}
	r.watches = true
}

// NoteServer takes a server's announcement.
func (r *Roll) NoteServer(server wire.Server) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, known := r.servers[server.Run]; !known {
		maps.DeleteFunc(r.servers, func(_ model.RunID, other heard[wire.Server]) bool {
			return !other.present() || (server.Address != "" && other.value.Address == server.Address)
		})
	}
	r.servers[server.Run] = heard[wire.Server]{server, time.Now()}
}

// NoteDisk takes the format from a heartbeat.
func (r *Roll) NoteDisk(disk tlt.DiskID, format model.Format) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.disks[disk] = heard[model.Format]{max(format, model.Format1), time.Now()}
}

// NoteOlderClient says that a process of the first release has asked for the catalog or, if not, the layout.
func (r *Roll) NoteOlderClient(forCatalog bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if forCatalog {
		r.catalogAsked = time.Now()
	} else {
		r.layoutAsked = time.Now()
	}
}
