// Package upgrade decides when the cluster's format may rise: once every server
// in the cluster is known to read the newest format. It does no I/O. roster.go
// records which release each server runs, and report.go says what is in the
// way.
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
	// presentFor is how long a server counts as running after it was last heard.
	// Servers announce themselves every second.
	presentFor = 4 * time.Second
	// GatewayQuiet is how long no older gateway must have been heard. Gateways are not
	// members, so silence is the only sign that the last one has gone.
	GatewayQuiet = 3 * time.Minute
)

// A Roster records which release each server runs, as heard since this server
// became leader. It is safe for concurrent use.
type Roster struct {
	mu      sync.Mutex
	servers map[model.RunID]heard[wire.Server]
	disks   map[tlt.DiskID]heard[model.Format]
	// began is when this leader began to listen for older gateways. It stays zero
	// if no gateway had ever run by then, since there is then none to wait for.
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

// NewRoster returns an empty roster, for a new leader.
func NewRoster() *Roster {
	return &Roster{servers: map[model.RunID]heard[wire.Server]{}, disks: map[tlt.DiskID]heard[model.Format]{}}
}

// Watch starts the wait for older gateways. Call it with the first layout that
// the leader reads, before changing that layout.
func (r *Roster) Watch(layout *model.Layout) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.watches && layout.Catalog != (model.CatalogID{}) {
		r.began = time.Now()
	}
	r.watches = true
}

// NoteServer takes a server's announcement.
func (r *Roster) NoteServer(server wire.Server) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, known := r.servers[server.Run]; !known {
		maps.DeleteFunc(r.servers, func(_ model.RunID, other heard[wire.Server]) bool {
			return !other.present() || (server.Address != "" && other.value.Address == server.Address)
		})
	}
	r.servers[server.Run] = heard[wire.Server]{server, time.Now()}
}

// NoteDisk records the newest format that a disk's server reads.
func (r *Roster) NoteDisk(disk tlt.DiskID, format model.Format) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.disks[disk] = heard[model.Format]{max(format, model.Format1), time.Now()}
}

// NoteOlderClient records a request from a process of the first release: for
// the catalog if forCatalog is set, and otherwise for the layout.
func (r *Roster) NoteOlderClient(forCatalog bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if forCatalog {
		r.catalogAsked = time.Now()
	} else {
		r.layoutAsked = time.Now()
	}
}
