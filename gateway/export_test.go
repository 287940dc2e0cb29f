package gateway

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/object/resize"
)

// Hooks for the limits that are too large to reach in a test.

func (s *Server) SetPatience(patience time.Duration) {
	s.limits.Stall, s.limits.header, s.limits.idle, s.limits.admission = patience, patience, patience, patience
}

// SetAdmission sets how long a request waits for room, and how far a client may fall behind meanwhile.
func (s *Server) SetAdmission(wait, grace time.Duration) {
	s.limits.admission, s.limits.Grace = wait, grace
}

func (s *Server) RunningRequests() int { return int(s.running.Spent()) }

func (s *Server) HeldBytes() int { return int(s.memory.Spent()) }

func (s *Server) SetResizeWait(wait time.Duration) { s.limits.resizing = wait }

func (s *Server) ImageMisses() int64 { return s.images.results.Stats().Misses }

// OccupyResizer gives every worker an original that does not open until release is called.
func (s *Server) OccupyResizer(ctx context.Context) (release func()) {
	var workers sync.WaitGroup
	gate, took := make(chan struct{}), make(chan bool)
	stalled := resize.Original{Open: func() (io.ReadCloser, error) {
		took <- true
		<-gate
		return nil, io.ErrClosedPipe
	}}
	for more := true; more; more = <-took {
		workers.Go(func() {
			if _, err := s.images.resizer.Resize(ctx, stalled, resize.Spec{}, time.Time{}); errors.Is(err, resize.ErrBusy) {
				took <- false
			}
		})
	}
	return func() { close(gate); workers.Wait() }
}

func (s *Server) routeNamed(name string) *route {
	for _, rows := range s.router {
		for _, row := range rows {
			if row.name == name {
				return row
			}
		}
	}
	panic("no route is named " + name)
}

// BreakOperation makes an operation's handler panic.
func (s *Server) BreakOperation(name, message string) {
	s.routeNamed(name).handle = func(*Server, *call) error { panic(message) }
}

// ForgetRule makes an operation one that was added with no rule.
func (s *Server) ForgetRule(name string) { s.routeNamed(name).rule = accessRule{} }

// A Sample is a request that selects an operation.
type Sample struct {
	Name, Method, Path string
	Copies             bool
}

// Samples returns one for each row of the route table.
func Samples(bucket, key string) []Sample {
	var samples []Sample
	for _, row := range routes() {
		path := map[level]string{serviceLevel: "/", bucketLevel: "/" + bucket, objectLevel: "/" + bucket + "/" + key}[row.level]
		samples = append(samples, Sample{row.name, row.method, path + "?" + row.subresource, row.copies})
	}
	return samples
}
