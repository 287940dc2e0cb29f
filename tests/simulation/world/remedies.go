package world

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tests/simulation/report"
)

const (
	// recoveryLimit is how long health may take to return to ok, once the faults have stopped.
	recoveryLimit = 8 * time.Minute
	// The operator leaves the cluster to itself for this long, at first and after each remedy.
	operatorPatience = 10 * time.Second
)

// A remedy is a step that a note of `flatstore status` can ask for. The operator does nothing else to mend
// a cluster, so a fault that neither heals by itself nor is explained by a note fails the run.
type remedy struct {
	name string
	note *regexp.Regexp
	// apply gets the note's submatches, and reports whether there was anything to do.
	apply func(w *world, status *admin.Status, match []string) bool
}

func remedies() []remedy {
	return []remedy{
		{"restart a failed disk's server", regexp.MustCompile(`disk (\w+) is failed: .*restart its tractserver`), restartFailedDisk},
		{"give up a dead disk", regexp.MustCompile("flatstore (disk|site) lost"), giveUpDeadDisks},
		{"add a disk", regexp.MustCompile(`add (one|a disk)`), replaceMissingDisks},
		{"check, and delete what is lost", regexp.MustCompile("[Rr]un `flatstore check"), func(w *world, status *admin.Status, _ []string) bool {
			return status.Health != admin.HealthOK && w.checkData(true) == nil
		}},
		{"restart a metaserver", regexp.MustCompile(`the metaserver (?:at|in) (\S+) needs attention.*restart this metaserver`), restartMetaserver},
	}
}

// status asks the first gateway, which must answer.
func (w *world) status() (status *admin.Status) {
	w.eventually(time.Minute, "asking for the status", func(ctx context.Context) (err error) {
		status, err = w.client.admin(w.serversWith(gatewayRole)[0]).Status(ctx)
		return err
	})
	return status
}

// awaitHealth returns once every gateway says ok, and no data is on the move.
func (w *world) awaitHealth() {
	deadline, nextRemedy := time.Now().Add(recoveryLimit), time.Now().Add(operatorPatience)
	for ; ; time.Sleep(time.Second) {
		status, err := w.unsettled()
		if err == nil {
			w.trace.printf("=== health is ok")
			return
		}
		if time.Now().After(deadline) {
			w.failf("health has not returned in %v, and no note has named a step that helps: %v", recoveryLimit, err)
		}
		if time.Now().After(nextRemedy) {
			w.trace.printf("=== %v", err)
			w.applyRemedy(status)
			nextRemedy = time.Now().Add(operatorPatience)
		}
	}
}

// unsettled returns why the cluster is not at rest, and the status that says so, if any.
func (w *world) unsettled() (*admin.Status, error) {
	for _, gateway := range w.serversWith(gatewayRole) {
		status, err := w.client.admin(gateway).Status(context.Background())
		if err != nil {
			return nil, fmt.Errorf("%s does not answer: %w (it last exited with: %w)", gateway, err, w.lastExit(gateway))
		}
		if reason := w.restless(status); reason != "" {
			return status, fmt.Errorf("%s says %s (%s): %q", gateway, status.Health, reason, status.Notes)
		}
	}
	return nil, nil
}

func (w *world) restless(status *admin.Status) string {
	states := map[string]string{}
	for _, disk := range status.Disks {
		states[disk.Path] = disk.State
	}
	for _, d := range w.drives() {
		switch state := wire.DiskState(states[d.path]); {
		case state == wire.DiskDrained || state == wire.DiskLost:
		case d.dead.Load() && state == "":
		case d.dead.Load() || state != wire.DiskUp:
			return fmt.Sprintf("%s is %q", d, state)
		}
	}
	switch {
	case status.Health != admin.HealthOK:
		return "not ok"
	case status.RowsMoving > 0:
		return "rows are moving"
	case !status.Backup.Complete:
		return "there is no backup yet"
	case !w.plan.isStandalone() && len(status.Metaservers) != len(w.serversWith(metaserverRole)):
		return fmt.Sprint("the metaservers are ", status.Metaservers)
	}
	return ""
}

func (w *world) applyRemedy(status *admin.Status) {
	if status == nil {
		return
	}
	for _, r := range remedies() {
		applied := false
		for _, note := range status.Notes {
			if match := r.note.FindStringSubmatch(note); match != nil && r.apply(w, status, match) {
				w.trace.event(report.Remedies, r.name, note)
				applied = true
				break
			}
		}
		if applied {
			return
		}
	}
}

// restartFailedDisk restarts every server with a failed disk that may work again.
func restartFailedDisk(w *world, status *admin.Status, _ []string) bool {
	var restarted []*server
	for _, disk := range status.Disks {
		if d := w.driveAt(disk.Path); d != nil && disk.State == string(wire.DiskFailed) && !d.dead.Load() && !slices.Contains(restarted, d.server) {
			d.server.restart()
			restarted = append(restarted, d.server)
		}
	}
	return len(restarted) > 0
}

// giveUpDeadDisks follows the runbook: a new disk goes in, and the dead one is declared lost.
func giveUpDeadDisks(w *world, status *admin.Status, _ []string) (applied bool) {
	for _, disk := range status.Disks {
		d := w.driveAt(disk.Path)
		if disk.State == string(wire.DiskLost) || disk.State == string(wire.DiskDrained) || d != nil && !d.dead.Load() && !w.isRuined(d, status) {
			continue
		}
		if d != nil {
			d.replace()
		}
		w.eventually(2*time.Minute, "giving up "+disk.Path, func(ctx context.Context) error {
			return w.client.admin(w.serversWith(gatewayRole)[0]).Execute(ctx, wire.LoseDisk, disk.ID)
		})
		applied = true
	}
	return applied
}

// isRuined reports whether rot has left a drive that cannot be opened. Status says so
// if the drive's server has others. If not, the server has exited, and its log says so.
func (w *world) isRuined(d *drive, status *admin.Status) bool {
	w.mu.Lock()
	damaged := slices.Contains(w.round.damaged, d)
	w.mu.Unlock()
	return damaged && strings.Contains(fmt.Sprint(status.Notes, w.lastExit(d.server)), "`flatstore disk wipe "+d.path+"`")
}

func (d *drive) replace() {
	d.pullOut()
	d.server.addDrive()
	d.server.restart()
}

// replaceMissingDisks puts a new drive in the place of each that was given up.
func replaceMissingDisks(w *world, status *admin.Status, _ []string) (applied bool) {
	for _, disk := range status.Disks {
		if d := w.driveAt(disk.Path); d != nil && disk.State == string(wire.DiskLost) {
			d.replace()
			applied = true
		}
	}
	return applied
}

func restartMetaserver(w *world, _ *admin.Status, match []string) bool {
	s := w.serverAt(match[1])
	if w.plan.isStandalone() {
		s = w.serversWith()[0]
	}
	if s != nil {
		s.restart()
	}
	return s != nil
}
