// Package world runs Flatstore's real servers through one seed's bad luck, and checks what they promise.
//
// A run builds a cluster, and then plays rounds. In a round, clients work while faults come and go
// and an operator changes the cluster. Then the faults stop, health must return to ok, and every
// object must read as the model says. A round may end with an episode that needs a healthy cluster
// to begin with, such as a restore. At the end everything is deleted, and the disks must be empty.
//
//	plan.go                             what the seed fixes beforehand
//	cluster.go, server.go, programs.go  the machines, and the processes on them
//	client.go, workload.go              the S3 requests, each recorded in package history
//	faults.go, damage.go, nemesis.go    the faults that pass, those that destroy, and their schedule
//	operator.go, remedies.go            what the operator does unasked, and what status asks for
//	episodes.go, restore.go             lasting faults, old catalogs and restores
//	checks.go                           the promises
//
// A new feature adds its requests to workload.go, its commands to operator.go, and its promises to checks.go.
package world

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/tests/simulation/history"
	"github.com/flatstore/flatstore/tests/simulation/network"
	"github.com/flatstore/flatstore/tests/simulation/report"
)

// A world is one run.
type world struct {
	seed uint64
	plan plan
	// dir is a real directory, for the few files that are not simulated: serve's list of disks, and slow uploads.
	dir     string
	trace   *trace
	network *network.Network
	history *history.History
	client  *client
	load    *workload

	// failure has the first broken promise.
	failure chan string
	// abandonedGoroutines says that a process has exited with an error. Pebble then leaves goroutines
	// behind, which a real exit would take with it.
	abandonedGoroutines atomic.Bool

	mu      sync.Mutex
	servers []*server
	named   map[string]int
	// exits has the error with which each server last exited by itself.
	exits map[*server]error
	round round
}

// A Result is the outcome of Run.
type Result struct {
	report.Run
	// Tidy says that every goroutine of the run should have ended, or be about to.
	Tidy bool
}

// Run plays one seed. It must be called in a testing/synctest bubble in which waiting for a mutex lets the clock advance.
func Run(seed uint64, dir string, traceTo io.Writer) Result {
	w := &world{
		seed: seed, plan: newPlan(newDice(seed, "plan")), dir: dir, trace: &trace{out: traceTo, counts: report.Counts{}},
		history: history.New(), failure: make(chan string, 1), named: map[string]int{}, exits: map[*server]error{},
	}
	w.network = network.New(newDice(seed, "network").Rand, w.plan.networkDelay)
	w.client = newClient(w)
	w.load = newWorkload(w)
	began := time.Now()
	go func() {
		w.play()
		w.report("")
	}()
	failure := <-w.failure
	simulated := time.Since(began)
	if failure == "" {
		// The clock stops when Run returns, and work that was given up may have a timeout left to wait for.
		time.Sleep(5 * time.Minute)
	}
	return Result{
		Run:  report.Run{Failure: failure, Simulated: simulated, Counts: w.trace.totals()},
		Tidy: failure == "" && !w.abandonedGoroutines.Load(),
	}
}

func (w *world) play() {
	w.trace.event(report.Shapes, w.plan.name, w.plan)
	w.build()
	w.awaitHealth()
	w.load.prepare()
	for n := range w.plan.rounds {
		d := newDice(w.seed, fmt.Sprint("round ", n))
		w.beginRound(d)
		stop := w.load.start(d)
		w.torment(d)
		w.awaitHealth()
		stop()
		w.verify()
		w.playEpisode(d)
	}
	w.checkLongRead()
	w.checkNothingLeaks()
	w.shutDown()
}

func (w *world) shutDown() {
	var stopping sync.WaitGroup
	for _, s := range w.serversWith() {
		stopping.Go(func() { s.takeDown(terminated) })
	}
	stopping.Wait()
	w.client.host.Close()
}

func (w *world) report(failure string) {
	select {
	case w.failure <- failure:
	default:
	}
}

// failf ends the run. It does not return.
func (w *world) failf(format string, args ...any) {
	w.report(fmt.Sprintf("%s  %s", time.Now().Format(clockLayout), fmt.Sprintf(format, args...)))
	select {}
}

func (w *world) must(err error, doing string) {
	if err != nil {
		w.failf("%s: %v", doing, err)
	}
}

// eventually tries something every second until it succeeds, which it must within a time limit.
func (w *world) eventually(limit time.Duration, doing string, try func(context.Context) error) {
	for deadline := time.Now().Add(limit); ; time.Sleep(time.Second) {
		ctx, cancel := context.WithTimeout(context.Background(), limit)
		err := try(ctx)
		cancel()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			w.failf("%s, for %v: %v", doing, limit, err)
		}
	}
}

func (w *world) noteExit(s *server, err error) {
	if s.role == metaserverRole && errors.Is(err, base.ErrCorrupt) {
		w.failf("%s finds its files damaged, and no fault has done that: %v", s, err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.exits[s] = err
}

func (w *world) lastExit(s *server) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.exits[s]
}
