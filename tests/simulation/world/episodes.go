package world

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/tests/simulation/report"
)

// maxBackupLag is how far the catalog's backup may fall behind in a cluster that takes uploads.
const maxBackupLag = 20 * time.Second

// playEpisode may put a whole cluster through one fault that asks more of it than to stay safe.
func (w *world) playEpisode(d dice) {
	episode := d.pick(w.outlastOneFault, w.outlastOneFault, w.loseCatalog, w.putOldCatalogBack, w.loseHost, nil, nil, nil)
	if episode == nil || w.mayHaveLost() {
		return
	}
	w.beginRound(d)
	stop := w.load.start(d)
	time.Sleep(d.between(2*time.Second, 4*time.Second))
	episode(d)
	w.awaitHealth()
	stop()
	w.verify()
}

// outlastOneFault takes out one part that the cluster can do without. Clients and the backup must go on, and health must say so.
func (w *world) outlastOneFault(d dice) {
	status := w.status()
	var faults []fault
	if status.Replicas >= 3 && workingDisks(status) >= 3 {
		faults = append(faults, fault{name: "one disk hangs for long", inject: func(w *world, d dice) *injection {
			return strike([]*drive{w.driveWithRows(status, d)}, d, func(target *drive, d dice) func() { return hang(&target.Medium, d) })
		}})
	}
	if leader := w.serverAt(status.Leader); len(status.Metaservers) >= 3 {
		hung := fault{name: "the leader's disk hangs for long", inject: func(_ *world, d dice) *injection {
			return &injection{leader, hang(&leader.volume.Medium, d)}
		}}
		faults = append(faults, hung, hung, fault{name: "the leader is cut off for long", inject: func(w *world, _ dice) *injection {
			return w.separate([]*server{leader})
		}})
	}
	if len(faults) == 0 {
		return
	}
	heal := w.inject(d.pick(inSection(report.Faults, faults)...), d)
	time.Sleep(lasting)
	for _, gateway := range w.serversWith(gatewayRole) {
		w.must(w.exercise(gateway), "one fault has stopped the cluster")
	}
	if status := w.status(); !status.Backup.Complete || status.Backup.LagSeconds > maxBackupLag.Seconds() {
		w.failf("one fault has stopped the catalog's backup: %+v, %q", status.Backup, status.Notes)
	}
	w.checkHealthIsHonest()
	heal()
}

// loseHost destroys every disk of one host, or of one site, if status says that the cluster survives that.
func (w *world) loseHost(d dice) {
	if survives := w.status().Survives; survives == "none" || survives == "disk" {
		return
	}
	host := d.pick(w.serversWith(tractserverRole)...)
	w.trace.event(report.Faults, "all the disks of a host or a site die", host)
	for _, drive := range host.allDrives() {
		drive.die()
	}
}

func workingDisks(status *admin.Status) (count int) {
	for _, disk := range status.Disks {
		if disk.Rows > 0 {
			count++
		}
	}
	return count
}

func (w *world) driveWithRows(status *admin.Status, d dice) *drive {
	for {
		if disk := d.pick(status.Disks...); disk.Rows > 0 {
			return w.driveAt(disk.Path)
		}
	}
}

// putOldCatalogBack winds every metaserver back, as a careless restore from a nightly backup does.
// Nothing may be served or deleted until the operator has taken one of the two ways out that status names.
func (w *world) putOldCatalogBack(d dice) {
	metaservers := w.serversWith(metaserverRole)
	copyAll := func() (putBack func()) {
		return strike(metaservers, d, func(s *server, _ dice) func() { return s.volume.Copy() }).heal
	}
	stopAll := func() (bringUp func()) {
		return strike(metaservers, d, func(s *server, _ dice) func() { return s.takeDown(killed) }).heal
	}
	putOldBack := copyAll()
	time.Sleep(d.between(8*time.Second, 15*time.Second))
	bringUp, stopped := stopAll(), time.Now()
	putNewestBack := copyAll()
	putOldBack()
	w.trace.event(report.Faults, "an old copy of the catalog is put back")
	bringUp()
	time.Sleep(d.pick(5*time.Second, w.plan.orphanAge))
	w.eventually(time.Minute, "an old catalog is not noticed", func(ctx context.Context) error {
		status, err := w.client.admin(w.serversWith(gatewayRole)[0]).Status(ctx)
		if err == nil && (status.Health != admin.HealthUnavailable || !strings.Contains(strings.Join(status.Notes, " "), "flatstore restore")) {
			return fmt.Errorf("health is %s: %q", status.Health, status.Notes)
		}
		return err
	})
	bringUp = stopAll()
	if d.chance(0.5) {
		w.trace.event(report.Remedies, "put the newest catalog back")
		putNewestBack()
		bringUp()
	} else {
		w.restore(stopped, bringUp)
	}
}

// loseCatalog destroys every metaserver's directory in the middle of the clients' work.
func (w *world) loseCatalog(d dice) {
	spare := workingDisks(w.status()) >= 3
	lost := strike(w.serversWith(metaserverRole), d, func(s *server, _ dice) func() { return s.takeDown(powerCut) })
	stopped := time.Now()
	w.trace.event(report.Faults, "the catalog is lost")
	comeBack := func() {}
	if spare && d.chance(0.5) {
		comeBack = w.inject(fault{name: "a disk is out during a restore", section: report.Faults, inject: func(w *world, d dice) *injection {
			out := d.pick(w.drives()...)
			heal := all(out.FailReads(), out.FailWrites())
			// A disk that is open would still tell what it has in memory.
			out.server.takeDown(powerCut)()
			return &injection{out, heal}
		}}, d)
	}
	time.Sleep(d.between(0, 10*time.Second))
	w.restore(stopped, lost.heal)
	comeBack()
}
