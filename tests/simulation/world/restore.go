package world

import (
	"context"
	"errors"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/remote"
	"github.com/flatstore/flatstore/internal/meta/restore"
	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/tests/simulation/report"
	"github.com/flatstore/flatstore/tests/simulation/stall"
	"github.com/flatstore/flatstore/tractserver"
)

// restore does what `flatstore restore` does, onto the first metaserver. The others join that with empty
// directories. The catalog was last in use at stopped, and bringUp starts the metaservers, which are down.
func (w *world) restore(stopped time.Time, bringUp func()) {
	metaservers := w.serversWith(metaserverRole)
	for _, s := range metaservers {
		s.volume.Erase()
	}
	first := metaservers[0]
	var restored *restore.Report
	// A tractserver may be between two runs.
	w.eventually(time.Minute, "flatstore restore", func(ctx context.Context) (err error) {
		restored, err = w.runRestore(ctx, first)
		return err
	})
	w.trace.event(report.Remedies, "restore the catalog from the disks", "cut-off:", restored.CutOff.Format(clockLayout))
	if lag := stopped.Sub(restored.CutOff); lag > maxBackupLag {
		w.failf("a restore goes back %v in a cluster that was healthy", lag)
	}
	w.history.Restored(restored.CutOff)

	// With no metaserver to join, the others would found a new cluster.
	var startOthers []func()
	for _, s := range metaservers[1:] {
		startOthers = append(startOthers, s.takeDown(killed))
	}
	bringUp()
	w.eventually(2*time.Minute, "flatstore catalog confirm", func(ctx context.Context) error {
		return w.client.admin(w.serversWith(gatewayRole)[0]).Confirm(ctx)
	})
	all(startOthers...)()
}

func (w *world) runRestore(ctx context.Context, onto *server) (_ *restore.Report, err error) {
	process := &run{Process: stall.NewProcess(), drives: onto.allDrives()}
	config := restore.Config{Dir: onto.metaDir(), Files: onto.volume.Mount(process.Process), MasterKey: masterKey}
	defer onto.volume.Release(true)
	for _, d := range process.drives {
		disk, err := tractserver.OpenWitnessContext(ctx, tractserver.Config{Path: d.path, OpenDevice: process.openDevice})
		if err != nil {
			w.trace.printf("restore  going on without %v", err)
			continue
		}
		defer func() { err = errors.Join(err, disk.Close()) }()
		config.Disks = append(config.Disks, disk)
	}
	if onto.role == serveRole {
		restored, err := restore.Run(ctx, config)
		if err != nil {
			return nil, err
		}
		return restored, standalone.Enrol(w.dir, restored.Layout, restored.Found)
	}
	host := w.network.Host("operator", process.Process)
	defer host.Close()
	network, err := remote.NewNetwork(remote.Config{Secret: clusterSecret, Plaintext: w.plan.plaintext, Dial: host.Dial})
	if err != nil {
		return nil, err
	}
	defer network.Close()
	for _, s := range w.serversWith(tractserverRole) {
		disks, err := network.RestoreSources(ctx, s.address(clusterPort))
		if err != nil {
			w.trace.printf("restore  going on without the disks of %s: %v", s, err)
		}
		config.Disks = append(config.Disks, disks...)
	}
	return restore.Run(ctx, config)
}
