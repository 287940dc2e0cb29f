package raftkv

import (
	"fmt"
	"sync/atomic"

	"github.com/flatstore/flatstore/internal/base/device"
)

// A pathWatch notices when the directory, or a part of it that the node keeps open, is deleted, moved
// or replaced. It holds its last finding, so that the watchdog never calls stat, which may hang.
type pathWatch struct {
	paths     []string
	locations []device.Location
	displaced atomic.Pointer[string]
}

// begin needs the node's files to be open. It watches only the operating system's files.
func (w *pathWatch) begin(dir *directory) {
	if _, ok := dir.files.(systemFiles); !ok {
		return
	}
	for _, name := range []string{"", logName, tailName, stateName} {
		w.paths, w.locations = append(w.paths, dir.path(name)), append(w.locations, device.Locate(dir.path(name)))
	}
}

func (w *pathWatch) check() {
	for i, location := range w.locations {
		if location.Displaced() {
			w.displaced.Store(&w.paths[i])
			return
		}
	}
	w.displaced.Store(nil)
}

// displacedCondition counts as damage, so that a healthy voter takes the lead.
func (s *Store) displacedCondition(path string) condition {
	c := condition{Severity: damaged, Cause: fmt.Sprintf("%s has been deleted, moved or replaced, so its copy of the catalog will not outlast a restart.", path)}
	next := fmt.Sprintf(copyFromLeader, s.dir.path(""))
	if len(s.voters()) == 1 {
		next = "run `flatstore catalog export FILE` now, and wait until `flatstore status` says that the backup is up to date. Then stop the server, " +
			fmt.Sprintf(restoreFromBackup, s.dir.path(""))
	}
	c.Advice = "If it was moved, move it back. Otherwise, " + next
	return c
}
