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
	checkProgressInterval = 250 * time.Millisecond
	// mutableTimeout is how long a check waits for a disk that has mutable blobs.
	mutableTimeout = 20 * time.Second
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
	// state includes everything reported so far. resumePoint is the state at the last position from which a check can resume.
	state, resumePoint checkpoint
}

func (r *checkRun) run(ctx context.Context) error {
	bookmark, earlier, err := r.openBookmark(ctx)
	if err != nil {
		return err
	}
	layout, err := r.config.Cluster.Refresh(ctx)
	if err != nil {
		return err
	}
	r.checker = r.config.Objects.NewChecker(writeonce.CheckOptions{Repair: r.options.Repair, Quick: r.options.Quick, Disk: r.disk})
	r.state, r.resumePoint, r.earlierBytes = earlier, earlier, earlier.Totals.ReadBytes
	for _, found := range append([]AnyProblem{{}}, earlier.Problems...) {
		if err := r.events.send(CheckEvent{r.totals(), found}); err != nil {
			return err
		}
	}

	working, stop := context.WithCancel(ctx)
	var helpers sync.WaitGroup
	helpers.Go(func() { every(working, checkProgressInterval, r.sendProgress) })
	helpers.Go(func() { every(working, bookmarkInterval, func() { bookmark.save(working, r.lastResumePoint()) }) })
	err = r.runStages(ctx, earlier)
	stop()
	helpers.Wait()

	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastBookmarkTimeout)
	defer cancel()
	if err == nil {
		bookmark.remove(last)
	} else {
		bookmark.save(last, r.lastResumePoint())
	}
	// A resumed check does not count as complete: it may have passed some objects before a disk lost them.
	coveredAll := err == nil && r.options.Bucket == "" && r.disk == 0 && earlier.Totals.Objects == 0
	if coveredAll && r.state.Totals.Lost == 0 {
		if err := r.recordCleanCheck(last, layout.Epoch); err != nil {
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
		r.advance(func(c *checkpoint) { c.Stage = checkingObjects })
		err = r.config.Objects.Walk(ctx, r.checker, objects.Walk{
			Bucket: r.options.Bucket, From: from.Objects, Report: r.reportObject,
			Reached: func(at objects.Position) { r.advance(func(c *checkpoint) { c.Objects = at }) },
		})
	}
	if err != nil || !wholeCluster {
		return err
	}
	r.advance(func(c *checkpoint) { c.Stage, c.Objects = checkingMutable, objects.Position{} })
	return mutable.NewClient(r.config.Cluster, mutableTimeout, 1).Check(ctx, mutable.Check{
		Repair: r.options.Repair, Quick: r.options.Quick, Disk: r.disk, Reader: r.checker, From: from.Mutable, Report: r.reportMutable,
		Reached: func(at mutable.Position) { r.advance(func(c *checkpoint) { c.Mutable = at }) },
	})
}

// advance records a position up to which everything has been reported, and makes it the resume point.
func (r *checkRun) advance(move func(*checkpoint)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	move(&r.state)
	r.resumePoint = r.state
	r.resumePoint.Totals.ReadBytes = r.earlierBytes + r.checker.ReadBytes()
}

func (r *checkRun) lastResumePoint() checkpoint {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.resumePoint
}

// totals returns the counts so far. While the stages run, the caller must hold r.mu.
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
	return r.reportProblem(AnyProblem{Problem: problem}, problem.Verdict)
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
	return r.reportProblem(AnyProblem{TractProblem: &tract}, diagnosis.Verdict)
}

// reportProblem sends a problem to the client, and keeps it in the checkpoint so that a resumed check names it again.
func (r *checkRun) reportProblem(found AnyProblem, verdict Verdict) error {
	r.state.keep(found, verdict)
	return r.events.send(CheckEvent{r.totals(), found})
}
