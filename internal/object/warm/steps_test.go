package warm

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/tlt"
)

// A job is work for one run. The objects a, b, c and d are among what it moves.
type job struct {
	name    string
	disks   int
	prepare func(*fixture)
}

var allJobs = []job{
	{"pack", 4, func(f *fixture) { f.put(blobBytes, "a", "b", "c", "d") }},
	{"compact", 4, func(f *fixture) {
		f.put(blobBytes, "a", "b", "x", "c", "d", "y", "z")
		f.run()
		f.delete("x", "y", "z")
	}},
	// The cell of 2+2 is to be dropped, and that of 3+2 built.
	{"change cells", 5, func(f *fixture) {
		f.cluster.SetStates(make([]tlt.SlotState, 4)...)
		f.put(blobBytes, "x")
		f.run()
		f.delete("x")
		f.run()
		time.Sleep(2 * grace)
		f.cluster.SetStates(make([]tlt.SlotState, 5)...)
		f.put(blobBytes/2, "a", "b", "c", "d")
	}},
	{"pack and pair", threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		f.put(blobBytes/2, "a", "b", "c", "d")
	}},
	{"compact a pair", threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		f.put(blobBytes/2, "a", "b", "x", "c", "d", "y")
		f.run()
		f.delete("x", "y")
	}},
	{"restore a site", threeSites, func(f *fixture) {
		f.spread("east", "west", "north")
		f.put(blobBytes/2, "a", "b", "c", "d")
		f.run()
		f.cluster.Replace("north")
	}},
}

// A trial is one run of a job, with something in the way of one of its requests.
type trial struct {
	*fixture
	// kill ends the packer: no more of its requests get through.
	kill func()
	// later is done once the run has ended.
	later func()
}

// Each has its meaning for the catalog's store and for a disk alike.
var (
	errCut     = fmt.Errorf("%w: %w", kv.ErrOutcomeUnknown, base.ErrUnavailable)
	errRefused = fmt.Errorf("%w: %w", kv.ErrInvalid, writeonce.ErrFull)
)

// An obstacle meets one of a packer's requests.
type obstacle struct {
	meet func(try *trial, request func() error) error
	// commits keeps it to those, and harmless says that the run must still succeed.
	commits, harmless bool
	// sites keeps it to the jobs that have several.
	sites bool
}

// atEachStep puts each obstacle before the first request of each job, then in a
// new cluster before the second, and so on. Jobs across sites make so many requests
// that only their commits are all tried, and the rest at random.
func atEachStep(t *testing.T, obstacles map[string]obstacle) {
	for name, obstacle := range obstacles {
		for _, job := range allJobs {
			if obstacle.sites && job.disks < threeSites {
				continue
			}
			t.Run(job.name+"/"+name, func(t *testing.T) {
				random, stride := seeded.Rand(t), int64(1)
				if job.disks >= threeSites && !obstacle.commits {
					stride = 12
				}
				for step, reached := 1+random.Int64N(stride), true; reached; step += 1 + random.Int64N(stride) {
					simulate(t, job.disks, func(f *fixture) {
						job.prepare(f)
						reached = f.try(obstacle, step)
					})
				}
			})
		}
	}
}

// try reports whether the run got as far as the step. Whatever becomes of it, the
// cluster must pass the audit, and one more run must finish the job.
func (f *fixture) try(obstacle obstacle, step int64) (reached bool) {
	f.t.Cleanup(func() {
		if f.t.Failed() {
			f.t.Logf("at step %d", step)
		}
	})
	ctx, kill := context.WithCancel(f.ctx)
	defer kill()
	try := &trial{fixture: f, kill: kill, later: func() {}}
	var steps atomic.Int64
	met := make(chan struct{})
	commits := func(request func() error) error {
		switch {
		case ctx.Err() != nil:
			return errCut
		case steps.Add(1) == step:
			defer close(met)
			return obstacle.meet(try, request)
		}
		return request()
	}
	others := commits
	if obstacle.commits {
		others = direct
	}
	_, err := f.packer(commits, others, Config{}).RunOnce(ctx, Options{}, func(Progress) {})
	reached = steps.Load() >= step
	if obstacle.harmless || !reached {
		f.must(err)
	}
	if reached {
		<-met // A read that is held up is hedged, and the run may end without it.
	}
	try.later()
	f.audit(swept)
	f.finish()
	return reached
}

// finish runs a packer, and checks that it has left nothing to do.
func (f *fixture) finish() {
	f.t.Helper()
	f.run()
	if progress := f.run(); progress != (Progress{}) || f.usage().HotBytes != 0 {
		f.t.Fatalf("there was more to do: %+v, %+v", progress, f.usage())
	}
	if cells, err := f.blobs.Cells(f.ctx); err != nil || len(cells) != max(1, len(f.sites)) || f.depleted() {
		f.t.Fatalf("cells: %+v, %v", cells, err)
	}
}

func TestAFaultAtEachStepLosesAndLeaksNothing(t *testing.T) {
	late := func(delay time.Duration) obstacle {
		return obstacle{commits: true, meet: func(try *trial, commit func() error) error {
			try.later = func() {
				time.Sleep(delay)
				_ = commit() // Nobody is left to hear the answer.
			}
			return errCut
		}}
	}
	atEachStep(t, map[string]obstacle{
		"killed": {meet: func(try *trial, _ func() error) error {
			try.kill()
			return errCut
		}},
		"killed after a commit": {commits: true, meet: func(try *trial, commit func() error) error {
			defer try.kill()
			return commit()
		}},
		"refused":                   {meet: func(*trial, func() error) error { return errRefused }},
		"done but not answered":     {meet: func(_ *trial, request func() error) error { return cmp.Or(request(), errCut) }},
		"committed after the run":   late(0),
		"committed after the sweep": late(swept),
	})
}

func TestARivalAtEachStepLosesAndLeaksNothing(t *testing.T) {
	before := func(rival func(*trial)) func(*trial, func() error) error {
		return func(try *trial, request func() error) error {
			rival(try)
			return request()
		}
	}
	atEachStep(t, map[string]obstacle{
		"clients":        {harmless: true, meet: before((*trial).clients)},
		"another packer": {harmless: true, meet: before(func(try *trial) { try.run() })},
		"what it reads is freed": {meet: before(func(try *trial) {
			try.delete("a")
			try.run()
			try.delete("d")
			time.Sleep(2 * grace)
		})},
		"a site is replaced and restored": {sites: true, meet: before((*trial).replaceSite)},
		"the sweeper":                     {meet: before(func(*trial) { time.Sleep(swept) })},
	})
}

func (try *trial) replaceSite() {
	try.cluster.Replace("north")
	// It packs nothing, and so does not take the other's work from it.
	_, err := try.tryRun(Options{OlderThan: time.Hour})
	try.must(err)
}

// clients gets, overwrites, deletes and copies, and leaves the GETs to be finished later.
func (try *trial) clients() {
	var gets []func()
	for _, key := range []string{"a", "b", "c", "d"} {
		gets = append(gets, try.open(key, 1, len(try.want[key])-1))
	}
	try.put(blobBytes, "a")
	try.delete("b")
	try.copy("c", "moved")
	try.delete("c")
	try.copy("d", "shared")
	try.later = func() {
		try.run()
		time.Sleep(3 * grace)
		for _, finish := range gets {
			finish()
		}
	}
}
