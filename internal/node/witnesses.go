package node

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver"
)

// witnesses shows a node's disks to a restore. Those that wait for a metaserver are opened when one asks.
type witnesses struct {
	log *zap.Logger
	// timeout is that of the disks which wait.
	timeout time.Duration

	mu      sync.Mutex
	running map[tlt.DiskID]wire.RestoreSource
	// waiting is by path. A disk that has not been opened is nil.
	waiting map[string]*tractserver.Witness
}

// Expect names disks that are to be added, so that a restore can read them while there is no metaserver.
func (n *Node) Expect(timeout time.Duration, paths ...string) {
	n.witnesses.mu.Lock()
	defer n.witnesses.mu.Unlock()
	n.witnesses.timeout = timeout
	for _, path := range paths {
		n.witnesses.waiting[path] = nil
		n.onClose(func() error { return n.unlessHung(n.witnesses.release(path)) })
	}
}

func (w *witnesses) all() map[tlt.DiskID]wire.RestoreSource {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.openWaiting()
	all := maps.Clone(w.running)
	for _, disk := range w.waiting {
		all[disk.ID()] = disk
	}
	return all
}

// openWaiting opens the disks all at once, and forgets those that fail or hang.
func (w *witnesses) openWaiting() {
	paths := slices.Collect(maps.Keys(w.waiting))
	disks := make([]*tractserver.Witness, len(paths))
	var opening sync.WaitGroup
	for i, path := range paths {
		disks[i] = w.waiting[path]
		if disks[i] != nil {
			continue
		}
		opening.Go(func() {
			var err error
			disks[i], err = tractserver.OpenWitnessContext(context.Background(), tractserver.Config{Path: path, Timeout: w.timeout, Logger: w.log})
			if err != nil {
				w.log.Warn("a restore goes without a disk", zap.Error(err))
			}
		})
	}
	opening.Wait()
	for i, path := range paths {
		w.waiting[path] = disks[i]
		if disks[i] == nil {
			delete(w.waiting, path)
		}
	}
}

// release lets a tractserver have the disk at a path.
func (w *witnesses) release(path string) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	disk := w.waiting[path]
	delete(w.waiting, path)
	if disk == nil {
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
