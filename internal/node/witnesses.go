package node

import (
	"maps"
	"sync"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

// witnesses shows a node's disks to a restore. Those that wait for a metaserver are opened when one asks.
type witnesses struct {
	log *zap.Logger

	mu      sync.Mutex
	running map[tlt.DiskID]wire.Witness
	// waiting is by path. A disk that has not been opened is nil.
	waiting map[string]*tractserver.Witness
}

// Expect names disks that are to be added, so that a restore can read them while there is no metaserver.
func (n *Node) Expect(paths ...string) {
	n.witnesses.mu.Lock()
	defer n.witnesses.mu.Unlock()
	for _, path := range paths {
		n.witnesses.waiting[path] = nil
		n.onClose(func() error { return n.witnesses.release(path) })
	}
}

func (w *witnesses) all() map[tlt.DiskID]wire.Witness {
	w.mu.Lock()
	defer w.mu.Unlock()
	all := maps.Clone(w.running)
	for path, disk := range w.waiting {
		if disk == nil {
			var err error
			if disk, err = tractserver.OpenWitness(path); err != nil {
				w.log.Warn("a restore goes without a disk", zap.Error(err))
				delete(w.waiting, path)
				continue
			}
		}
		w.waiting[path], all[disk.ID()] = disk, disk
	}
	return all
}

// release lets a tractserver have the disk at a path.
func (w *witnesses) release(path string) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	disk := w.waiting[path]
	if delete(w.waiting, path); disk == nil {
		return nil
	}
	return disk.Close()
}

// add shows a tractserver until it is closed.
func (w *witnesses) add(server *tractserver.Server) (closeServer func() error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.running[server.ID()] = server.Witness()
	return func() error {
		w.mu.Lock()
		delete(w.running, server.ID())
		w.mu.Unlock()
		return server.Close()
	}
}
