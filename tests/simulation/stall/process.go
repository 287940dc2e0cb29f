package stall

import "sync"

// A Process is one run of a server, as its connections and its devices see it.
//
// Goroutines cannot be stopped from outside. So a process is paused by holding each
// goroutine at its next I/O, and killed by cutting it off from all that others can see.
type Process struct {
	paused Gate
	dead   chan struct{}
	kill   func()
}

// NewProcess returns a process that is running.
func NewProcess() *Process {
	dead := make(chan struct{})
	return &Process{dead: dead, kill: sync.OnceFunc(func() { close(dead) })}
}

// Pause holds up the process's I/O until resume is called.
func (p *Process) Pause() (resume func()) { return p.paused.Shut() }

// IsPaused reports whether the process's I/O is held up.
func (p *Process) IsPaused() bool { return p.paused.IsShut() }

// AwaitTurn returns once the process is not paused. Every I/O begins or ends with it.
func (p *Process) AwaitTurn() { p.paused.Pass(p.dead) }

// Kill lets the process's goroutines through every gate, so that they can end.
func (p *Process) Kill() { p.kill() }

// Dead is closed once the process has been killed.
func (p *Process) Dead() <-chan struct{} { return p.dead }

// IsDead reports whether the process has been killed.
func (p *Process) IsDead() bool {
	select {
	case <-p.dead:
		return true
	default:
		return false
	}
}
