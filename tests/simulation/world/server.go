package world

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/flatstore/flatstore/tests/simulation/network"
	"github.com/flatstore/flatstore/tests/simulation/report"
	"github.com/flatstore/flatstore/tests/simulation/stall"
	"github.com/flatstore/flatstore/tests/simulation/storage"
	"github.com/flatstore/flatstore/tlt"
)

const (
	// restartDelay is how long a server that has exited stays down, as under systemd.
	restartDelay = 3 * time.Second
	// stopTimeout is how long a server may take to stop when it is asked to, whatever its disks do.
	stopTimeout = 150 * time.Second
)

// A role is the command that a server runs.
type role int

const (
	serveRole role = iota
	metaserverRole
	tractserverRole
	gatewayRole
)

// A server is one machine, with one Flatstore process that is started again whenever it ends.
type server struct {
	world  *world
	name   string
	role   role
	domain tlt.Domain
	// volume is nil unless the server keeps the catalog.
	volume *storage.Volume
	// clockError is how far its time of day is ahead, as a time.Duration.
	clockError atomic.Int64

	mu     sync.Mutex
	drives []*drive
	// run is nil while the server is down. It stays down while holds is above zero.
	run   *run
	holds int
}

// A drive is a disk of a server.
type drive struct {
	*storage.Drive
	server *server
	path   string
	// dead says that it will never work again.
	dead atomic.Bool
}

// A run is one life of a server's process.
type run struct {
	*stall.Process
	host   *network.Host
	log    *zap.Logger
	drives []*drive
	// stop asks the process to stop, as SIGTERM does.
	stop context.CancelFunc
}

// An ending is a way for a process to go down.
type ending int

const (
	terminated ending = iota
	killed
	powerCut
)

// takeDown ends the server's process, and keeps it down until bringUp is called.
func (s *server) takeDown(how ending) (bringUp func()) {
	s.mu.Lock()
	s.holds++
	r := s.run
	s.mu.Unlock()
	plugIn := func() {}
	if how == powerCut {
		plugIn = s.world.network.Unplug(s.name)
	}
	if r != nil && how == terminated {
		s.terminate(r)
	}
	s.end(r, how == powerCut)
	return sync.OnceFunc(func() {
		plugIn()
		s.release()
	})
}

func (s *server) terminate(r *run) {
	r.stop()
	select {
	case <-r.Dead():
	case <-time.After(stopTimeout):
		// What cannot run, or waits for its own files, is killed as systemd would kill it.
		if r.IsPaused() || s.volume != nil && !s.volume.TakesWrites() {
			return
		}
		s.world.failf("%s did not stop within %v\n%s", s.name, stopTimeout, goroutines())
	}
}

// end makes a run's death final. What it does from then on reaches neither the network nor the disks.
func (s *server) end(r *run, powerCut bool) (wasRunning bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r == nil || s.run != r {
		return false
	}
	s.run = nil
	// While it is paused, its drives and its volume are taken at one instant.
	r.Pause()
	r.host.Close()
	for _, d := range r.drives {
		d.Release(powerCut)
	}
	if s.volume != nil {
		s.volume.Release(powerCut)
	}
	r.Kill()
	r.stop()
	return true
}

// release gives up one hold, and starts the server after the last.
func (s *server) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.holds--
	if s.holds > 0 || s.run != nil {
		return
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &run{Process: stall.NewProcess(), drives: slices.Clone(s.drives), stop: stop}
	r.host = s.world.network.Host(s.name, r.Process)
	r.log = s.world.trace.logger(s.name, func() bool { return !r.IsDead() }, fatalExit{s, r})
	s.run = r
	main := s.program(r)
	s.world.trace.printf("%s starts", s.name)
	go func() {
		err := main(ctx)
		r.AwaitTurn()
		s.exited(r, ctx.Err() != nil, err)
	}()
}

// exited restarts a process that has ended of its own accord.
func (s *server) exited(r *run, asked bool, err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		s.world.abandonedGoroutines.Store(true)
	}
	if !s.end(r, false) || asked {
		return
	}
	s.world.trace.event(report.Outcomes, "a server exits by itself", s.name, err)
	s.world.noteExit(s, err)
	bringUp := s.takeDown(killed)
	time.AfterFunc(restartDelay, bringUp)
}

// fatalExit ends a process where the real one would call os.Exit, as Pebble does when it cannot write its manifest.
type fatalExit struct {
	server *server
	run    *run
}

func (f fatalExit) OnWrite(entry *zapcore.CheckedEntry, _ []zapcore.Field) {
	f.server.exited(f.run, false, errors.New(entry.Message))
	select {}
}

// pause holds up the present process, if there is one.
func (s *server) pause() (resume func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.run == nil {
		return func() {}
	}
	return s.run.Pause()
}

// isOut reports whether the server is down or paused.
func (s *server) isOut() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.run == nil || s.run.IsPaused()
}

func (s *server) allDrives() []*drive {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.drives)
}

// media returns the hardware under the server's drives and its volume.
func (s *server) media() (media []*storage.Medium) {
	for _, d := range s.allDrives() {
		media = append(media, &d.Medium)
	}
	if s.volume != nil {
		media = append(media, &s.volume.Medium)
	}
	return media
}

func (s *server) String() string { return s.name }
func (d *drive) String() string  { return d.path }

func goroutines() string {
	buf := make([]byte, 16<<20)
	return string(buf[:runtime.Stack(buf, true)])
}
