package jobs

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"go.uber.org/zap"
)

// Config describes a job.
type Config struct {
	// Name is the subject of a sentence for the operator: "freeing the space of deleted objects".
	Name string
	// Advice is what the operator should do if the job keeps failing.
	Advice   string
	Schedule Schedule
	// Step does the work that is due. Calls on one gateway do not overlap. ErrLeaseHeld counts as success.
	Step func(context.Context) error
	// Logger may be nil.
	Logger *zap.Logger
}

// A Job repeats a step, and keeps track of its failures.
type Job struct {
	schedule Schedule
	step     func(context.Context) error
	monitor  monitor
}

// New returns a job. It does nothing until Run is called.
func New(config Config) *Job {
	return &Job{
		schedule: config.Schedule, step: config.Step,
		monitor: monitor{job: config.Name, advice: config.Advice, log: cmp.Or(config.Logger, zap.NewNop())},
	}
}

// Run repeats the step until ctx ends. A failure does not stop it.
func (j *Job) Run(ctx context.Context) {
	j.schedule(ctx, func() error {
		err := j.step(ctx)
		if errors.Is(err, ErrLeaseHeld) {
			err = nil
		}
		j.monitor.record(ctx, err)
		return err
	})
}

// Concerns returns a sentence for the operator if every step has failed for ConcernAfter.
// It never blocks, and any goroutine may call it.
func (j *Job) Concerns() []string { return j.monitor.concerns() }

// A Group is jobs that start and stop together.
type Group []*Job

// Run runs each job in a goroutine of its own, and returns when ctx has ended and all have stopped.
func (g Group) Run(ctx context.Context) {
	var running sync.WaitGroup
	for _, job := range g {
		running.Go(func() { job.Run(ctx) })
	}
	running.Wait()
}

// Concerns returns the concerns of all the jobs.
func (g Group) Concerns() (concerns []string) {
	for _, job := range g {
		concerns = append(concerns, job.Concerns()...)
	}
	return concerns
}
