// Package stall holds goroutines up, as a hung device or a paused process does.
package stall

import "sync"

// A Gate is open unless something holds it shut. The zero value is ready to use.
type Gate struct {
	mu    sync.Mutex
	holds int
	// opened is nil while the gate is open.
	opened chan struct{}
}

// Shut closes the gate until release is called. Several holds may overlap.
func (g *Gate) Shut() (release func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.holds++
	if g.holds == 1 {
		g.opened = make(chan struct{})
	}
	return sync.OnceFunc(func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.holds--
		if g.holds == 0 {
			close(g.opened)
			g.opened = nil
		}
	})
}

// IsShut reports whether Pass would wait.
func (g *Gate) IsShut() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.holds > 0
}

// Pass returns once the gate is open, or abandon is closed.
func (g *Gate) Pass(abandon <-chan struct{}) {
	g.mu.Lock()
	opened := g.opened
	g.mu.Unlock()
	if opened != nil {
		select {
		case <-opened:
		case <-abandon:
		}
	}
}
