package warm

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/kv"
	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/internal/writeonce"
	"github.com/flatstore/flatstore/tlt"
)

// A job is work for one run. The objects a, b, c and d are among what it moves.
type job struct {
	name    string
	disks   int
	prepare func(*fixture)
}

var jobs = []job{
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
	errCut     = fmt.Errorf("%w: %w", kv.ErrOutcomeUnknown, wire.ErrUnavailable)
	errRefused = fmt.Errorf("%w: %w", kv.ErrInvalid, writeonce.ErrFull)
)

// An obstacle meets one of a packer's requests.
type obstacle struct {
	meet func(try *trial, request func() error) error
	// commits keeps it to those, and harmless says that the run must still succeed.
	commits, harmless bool
}

// atEachStep puts each obstacle before the first request of each job, then in a
// new cluster before the second, and so on.
func atEachStep(t *testing.T, obstacles map[string]obstacle) {
	for name, obstacle := range obstacles {
		for _, job := range jobs {
			t.Run(job.name+"/"+name, func(t *testing.T) {
				for step, reached := int64(1), true; reached; step++ {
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
	commits := func(request func() error) error {
		switch {
		case ctx.Err() != nil:
			return errCut
		case steps.Add(1) == step:
			return obstacle.meet(try, request)
		}
		return request()
	}
	others := commits
	if obstacle.commits {
		others = direct
	}
	_, err := f.packer(commits, others, Config{}).RunOnce(ctx, Options{}, func(Progress) {})
	if reached = steps.Load() >= step; obstacle.harmless || !reached {
		f.must(err)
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
	if cells, err := f.blobs.Cells(f.ctx); err != nil || len(cells) != 1 {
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
		"the sweeper": {meet: before(func(*trial) { time.Sleep(swept) })},
	})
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
