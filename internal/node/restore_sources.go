package node

import (
	"context"
	"maps"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

// restoreSources lets `flatstore restore` read a node's disks over the network. A disk that
// has no tractserver yet, for want of a metaserver, is opened when a restore asks for it.
type restoreSources struct {
	log *zap.Logger

	mu      sync.Mutex
	running map[tlt.DiskID]wire.RestoreSource
	// waiting is by path. A disk that has not been opened is nil.
	waiting map[string]*tractserver.Witness
	// settings are those of the disks which wait.
	settings tractserver.Config
}

// expect names a disk that is to be added, so that a restore can read it while there is no metaserver.
func (n *Node) expect(config tractserver.Config) {
	n.restoreSources.mu.Lock()
	defer n.restoreSources.mu.Unlock()
	n.restoreSources.settings, n.restoreSources.waiting[config.Path] = config, nil
	n.onClose(func() error { return n.ignoreHang(n.restoreSources.release(config.Path)) })
}

func (r *restoreSources) all() map[tlt.DiskID]wire.RestoreSource {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.openWaiting()
	all := maps.Clone(r.running)
	for _, disk := range r.waiting {
		all[disk.ID()] = disk
	}
	return all
}

// openWaiting opens the disks all at once, and forgets those that fail or hang.
func (r *restoreSources) openWaiting() {
	paths := slices.Collect(maps.Keys(r.waiting))
	disks := make([]*tractserver.Witness, len(paths))
	var opening sync.WaitGroup
	for i, path := range paths {
		disks[i] = r.waiting[path]
		if disks[i] != nil {
			continue
		}
		opening.Go(func() {
			config := r.settings
			config.Path, config.Logger = path, r.log
			var err error
			disks[i], err = tractserver.OpenWitnessContext(context.Background(), config)
			if err != nil {
				r.log.Warn("a restore goes without a disk", zap.Error(err))
			}
		})
	}
	opening.Wait()
	for i, path := range paths {
		r.waiting[path] = disks[i]
		if disks[i] == nil {
			delete(r.waiting, path)
		}
	}
}

// release lets a tractserver have the disk at a path.
func (r *restoreSources) release(path string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	disk := r.waiting[path]
	delete(r.waiting, path)
	if disk == nil {
		return nil
	}
	return disk.Close()
}

// add offers a running tractserver's disk, until the returned function closes that server.
func (r *restoreSources) add(server *tractserver.Server) (closeServer func() error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running[server.ID()] = server.Witness()
	return func() error {
		r.mu.Lock()
		delete(r.running, server.ID())
		r.mu.Unlock()
		return server.Close()
	}
}
