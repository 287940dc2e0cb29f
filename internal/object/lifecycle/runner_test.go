package lifecycle

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const pastDate = "<Expiration><Date>1999-01-01T00:00:00Z</Date></Expiration>"

func (f *fixture) start(runner *Runner) (stop func()) {
	ctx, cancel := context.WithCancel(f.ctx)
	var running sync.WaitGroup
	running.Go(func() { runner.Run(ctx) })
	stop = func() { cancel(); running.Wait() }
	f.t.Cleanup(stop)
	return stop
}

func TestABucketIsWalkedWhenItsRulesChangeAndAfterMidnight(t *testing.T) {
	simulate(t, catalog.Settings{}, func(f *fixture) {
		f.start(f.runner)
		f.start(f.newRunner())
		expectNoCommits := func(wait time.Duration) {
			f.t.Helper()
			f.store.commits.Store(0)
			time.Sleep(wait)
			if f.store.commits.Load() != 0 {
				f.t.Fatalf("%d commits while idle", f.store.commits.Load())
			}
		}
		f.put("a", 1)
		expectNoCommits(time.Hour)
		f.setRules(rule("", pastDate))
		time.Sleep(2 * period)
		f.expect(0, "")
		f.put("b", 1)
		expectNoCommits(10 * time.Hour)
		time.Sleep(time.Hour)
		f.expect(0, "")
		must(f.t, f.catalog.SetDocument(f.ctx, f.bucket, catalog.LifecycleDocument, nil, nil))
		expectNoCommits(day)
	})
}

func TestAnotherGatewayTakesOverFromOneThatStops(t *testing.T) {
	simulate(t, catalog.Settings{}, func(f *fixture) {
		stop := f.start(f.runner)
		f.setRules(rule("", pastDate))
		time.Sleep(2 * period)
		stop()
		f.put("a", 1)
		f.setRules(rule("", pastDate))
		f.start(f.newRunner())
		time.Sleep(leaseTime / 2)
		f.expect(0, "a:1")
		time.Sleep(leaseTime)
		f.expect(0, "")
	})
}

func TestOnlyTheRulesPrefixesAreRead(t *testing.T) {
	simulate(t, catalog.Settings{}, func(f *fixture) {
		for _, prefix := range []string{"a", "b", "c", "d"} {
			f.putMany(prefix, 100)
		}
		f.setRules(rule(el("Prefix", "b"), expireAfter(9)), rule(el("Prefix", "b0"), expireAfter(9)), rule(el("Prefix", "d"), expireAfter(9)))
		f.pass(1)
		if f.store.entriesRead.Load() != 1+200 {
			f.t.Fatalf("read %d entries", f.store.entriesRead.Load())
		}
	})
}

func TestBucketsTakeTurnsAndAWalkGoesOnFromItsStoredPlace(t *testing.T) {
	simulate(t, catalog.Settings{}, func(f *fixture) {
		f.putMany("kept", 1400)
		f.put("last", 2)
		f.setRules(rule(el("ObjectSizeGreaterThan", smallBytes), pastDate))
		large := f.bucket
		f.use("small", catalog.Settings{})
		f.put("a", 1)
		f.setRules(rule("", pastDate))

		f.runner.turnItems = 1
		if more, err := f.runner.round(f.ctx); !more || err != nil {
			f.t.Fatal(more, err)
		}
		f.expect(0, "")
		f.bucket = large
		f.store.entriesRead.Store(0)
		f.runner = f.newRunnerWithOwnLease("successor")
		must(f.t, f.runner.CatchUp(f.ctx))
		if read, left := f.store.entriesRead.Load(), len(f.versions()); read > 500 || left != 1400 {
			f.t.Fatalf("read %d entries, and left %d", read, left)
		}
	})
}

func TestAFailedStepIsTakenAgainAndHoldsUpNoOtherBucket(t *testing.T) {
	simulate(t, catalog.Settings{}, func(f *fixture) {
		f.put("a", 1)
		f.setRules(rule("", pastDate))
		first := f.bucket
		f.use("second", catalog.Settings{})
		f.put("a", 1)
		f.setRules(rule("", pastDate))
		f.store.before = func() error {
			f.store.before = nil
			return kv.ErrOutcomeUnknown
		}
		if err := f.runner.CatchUp(f.ctx); !errors.Is(err, catalog.ErrOutcomeUnknown) {
			f.t.Fatal(err)
		}
		f.expect(0, "")
		f.bucket = first
		f.expect(0, "a:1")
		must(f.t, f.runner.CatchUp(f.ctx))
		f.expect(0, "")
	})
}

func TestDeletesShareFlushesAndLeaveHalfOfTheTime(t *testing.T) {
	simulate(t, catalog.Settings{}, func(f *fixture) {
		const flush, batches = 100 * time.Millisecond, 4
		// The last key of a prefix is a batch of its own.
		f.putMany("a", (batches-1)*parallelKeys+1)
		f.setRules(rule("", pastDate))
		f.store.before = func() error {
			time.Sleep(flush)
			return nil
		}
		began := time.Now()
		must(f.t, f.runner.CatchUp(f.ctx))
		f.expect(0, "")
		if time.Since(began) != 2*batches*flush {
			f.t.Fatalf("took %s of simulated time", time.Since(began))
		}
	})
}
