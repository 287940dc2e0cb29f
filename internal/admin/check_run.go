package admin

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/backup"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/tlt"
)

const (
	checkProgressEvery = 250 * time.Millisecond
	// mutablePatience is how long a check waits for a disk that has mutable blobs.
	mutablePatience = 20 * time.Second
)

// A checkRun is one request's check: of the backup, the objects and the mutable blobs, in that order.
type checkRun struct {
	*Server
	options CheckOptions
	disk    tlt.DiskID
	checker *writeonce.Checker
	// earlierBytes were read before the check was resumed.
	earlierBytes int64

	mu     sync.Mutex
	events *stream[CheckEvent]
	// state has all that has been reported, and safe is what it was at the last position reached.
	state, safe checkpoint
}

func (r *checkRun) run(ctx context.Context) error {
	marker, earlier, err := r.openBookmark(ctx)
	if err != nil {
		return err
	}
	layout, err := r.config.Cluster.Refresh(ctx)
	if err != nil {
		return err
	}
	r.checker = r.config.Objects.NewChecker(writeonce.CheckOptions{Repair: r.options.Repair, Quick: r.options.Quick, Disk: r.disk})
	r.state, r.safe, r.earlierBytes = earlier, earlier, earlier.Totals.ReadBytes
	for _, found := range append([]Found{{}}, earlier.Problems...) {
		if err := r.events.send(CheckEvent{r.totals(), found}); err != nil {
			return err
		}
	}

	working, stop := context.WithCancel(ctx)
	var helpers sync.WaitGroup
	helpers.Go(func() { every(working, checkProgressEvery, r.sendProgress) })
	helpers.Go(func() { every(working, bookmarkEvery, func() { marker.save(working, r.lastSafe()) }) })
	err = r.runStages(ctx, earlier)
	stop()
	helpers.Wait()

	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastBookmarkPatience)
	defer cancel()
	if err == nil {
		marker.remove(last)
	} else {
		marker.save(last, r.lastSafe())
	}
	// One that was resumed may have passed some objects before a disk lost them.
	coveredAll := err == nil && r.options.Bucket == "" && r.disk == 0 && earlier.Totals.Objects == 0
	if coveredAll && r.state.Totals.Lost == 0 {
		if err := r.noteCleanCheck(last, layout.Epoch); err != nil {
			r.log.Warn("cannot record that the check found nothing lost", zap.Error(err))
		}
	}
	return err
}

func every(ctx context.Context, period time.Duration, step func()) {
	for clock.Sleep(ctx, period) == nil {
		step()
	}
}

func (r *checkRun) runStages(ctx context.Context, from checkpoint) (err error) {
	wholeCluster := r.options.Bucket == ""
	if from.Stage == checkingBackup && wholeCluster {
		if err := backup.Check(ctx, r.config.MetaStore, r.checker, r.reportBackup); err != nil {
			return err
		}
	}
	if from.Stage <= checkingObjects {
		r.reach(func(c *checkpoint) { c.Stage = checkingObjects })
		err = r.config.Objects.Walk(ctx, r.checker, objects.Walk{
			Bucket: r.options.Bucket, From: from.Objects, Report: r.reportObject,
			Reached: func(at objects.Position) { r.reach(func(c *checkpoint) { c.Objects = at }) },
		})
	}
	if err != nil || !wholeCluster {
		return err
	}
	r.reach(func(c *checkpoint) { c.Stage, c.Objects = checkingMutable, objects.Position{} })
	return mutable.NewClient(r.config.Cluster, mutablePatience, 1).Check(ctx, mutable.Check{
		Repair: r.options.Repair, Quick: r.options.Quick, Disk: r.disk, Reader: r.checker, From: from.Mutable, Report: r.reportMutable,
		Reached: func(at mutable.Position) { r.reach(func(c *checkpoint) { c.Mutable = at }) },
	})
}

// reach moves the position on to where the reports have come.
func (r *checkRun) reach(move func(*checkpoint)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	move(&r.state)
	r.safe = r.state
	r.safe.Totals.ReadBytes = r.earlierBytes + r.checker.ReadBytes()
}

func (r *checkRun) lastSafe() checkpoint {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.safe
}

// totals needs the lock while the stages run.
func (r *checkRun) totals() CheckSummary {
	totals := r.state.Totals
	totals.Scope = &r.options.CheckScope
	if r.checker != nil {
		totals.ReadBytes = r.earlierBytes + r.checker.ReadBytes()
	}
	for _, disk := range r.state.Mutable.Unlisted {
		totals.Unlisted = append(totals.Unlisted, disk.String())
	}
	return totals
}

func (r *checkRun) sendProgress() {
	r.mu.Lock()
	defer r.mu.Unlock()
	_ = r.events.send(CheckEvent{Totals: r.totals()}) // If the client has left, the context ends the run.
}

func (r *checkRun) reportObject(f objects.Finding) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	totals := &r.state.Totals
	totals.Objects, totals.Bytes = totals.Objects+1, totals.Bytes+f.Bytes
	problem := problemOf(f)
	if problem == nil {
		return nil
	}
	problem.count(&totals.Repaired, &totals.AtRisk, &totals.Lost, &totals.MayReturn)
	return r.name(Found{Problem: problem}, problem.Verdict)
}

func (r *checkRun) reportBackup(id model.TractID, faults []writeonce.Fault) error {
	var seen observation
	for _, fault := range faults {
		if fault.Repaired {
			seen.repaired++
		} else {
			seen.faults, seen.unreadable, seen.lost = append(seen.faults, fault.Err), fault.Unreadable, !fault.Uncertain
		}
	}
	return r.reportTract(&r.state.Totals.Backup, TractProblem{Of: OfBackup, Blob: id.Blob.String(), Tract: int64(id.Tract)}, seen)
}

func (r *checkRun) reportMutable(f mutable.Finding) error {
	tract := TractProblem{Of: OfMutableBlob, Blob: f.ID.Blob.String(), Tract: f.Number()}
	return r.reportTract(&r.state.Totals.Mutable, tract, observation{f.Faults, 0, f.Unreadable, f.Lost, f.Repaired})
}

func (r *checkRun) reportTract(totals *TractTotals, tract TractProblem, seen observation) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	totals.Tracts++
	diagnosis, problem := seen.diagnose()
	if !problem {
		return nil
	}
	diagnosis.count(&totals.Repaired, &totals.AtRisk, &totals.Lost, &totals.MayReturn)
	tract.Diagnosis = diagnosis
	return r.name(Found{TractProblem: &tract}, diagnosis.Verdict)
}

// name tells the client of a problem, and keeps it for one who resumes.
func (r *checkRun) name(found Found, verdict Verdict) error {
	r.state.keep(found, verdict)
	return r.events.send(CheckEvent{r.totals(), found})
}
