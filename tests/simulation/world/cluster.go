package world

import (
	"fmt"
	"slices"

	"github.com/flatstore/flatstore/tests/simulation/storage"
	"github.com/flatstore/flatstore/tlt"
)

// build makes the servers of the plan's shape, and starts them.
func (w *world) build() {
	p := w.plan
	site := func(n int) string {
		if p.sites == 0 {
			return ""
		}
		return fmt.Sprint("site", 1+n%p.sites)
	}
	for n := range p.metaservers {
		w.addServer(metaserverRole, site(n))
	}
	for n := range p.gateways {
		w.addServer(gatewayRole, site(n))
	}
	for n := range p.hosts {
		role := tractserverRole
		if p.isStandalone() {
			role = serveRole
		}
		s := w.addServer(role, site(n))
		for range p.disksPerHost {
			s.addDrive()
		}
	}
	for _, s := range w.serversWith() {
		s.release()
	}
}

// addServer returns a new machine, which stays down until it is released.
func (w *world) addServer(r role, site string) *server {
	prefix := map[role]string{serveRole: "serve", metaserverRole: "meta", tractserverRole: "host", gatewayRole: "gateway"}[r]
	name := w.nextName(prefix)
	s := &server{world: w, name: name, role: r, domain: tlt.Domain{Site: site, Host: name}, holds: 1}
	if r == serveRole || r == metaserverRole {
		s.volume = storage.NewVolume(newDice(w.seed, name).Rand, w.plan.flushTime)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.servers = append(w.servers, s)
	return s
}

// retire switches a machine off for good.
func (w *world) retire(s *server) {
	s.takeDown(killed)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.servers = slices.DeleteFunc(w.servers, func(other *server) bool { return other == s })
}

// addDrive plugs in a blank drive, which the server's next process will use.
func (s *server) addDrive() *drive {
	path := s.world.nextName("/dev/" + s.name + "-")
	d := &drive{Drive: storage.NewDrive(newDice(s.world.seed, path).Rand, s.world.plan.flushTime), server: s, path: path}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drives = append(s.drives, d)
	return d
}

// pullOut removes a drive, even from under a process that has it open.
func (d *drive) pullOut() {
	d.die()
	d.server.mu.Lock()
	defer d.server.mu.Unlock()
	d.server.drives = slices.DeleteFunc(d.server.drives, func(other *drive) bool { return other == d })
}

func (d *drive) die() {
	d.dead.Store(true)
	d.FailReads()
	d.FailWrites()
}

func (w *world) nextName(prefix string) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.named[prefix]++
	return fmt.Sprint(prefix, w.named[prefix])
}

// serversWith returns those that have one of some roles, or all. A `flatstore serve` has every role.
func (w *world) serversWith(roles ...role) (found []*server) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, s := range w.servers {
		if len(roles) == 0 || s.role == serveRole || slices.Contains(roles, s.role) {
			found = append(found, s)
		}
	}
	return found
}

func (w *world) metaAddresses() (addresses []string) {
	for _, s := range w.serversWith(metaserverRole) {
		addresses = append(addresses, s.address(clusterPort))
	}
	return addresses
}

func (w *world) drives() (all []*drive) {
	for _, s := range w.serversWith(tractserverRole) {
		all = append(all, s.allDrives()...)
	}
	return all
}

// driveAt returns nil for a drive that has been pulled out.
func (w *world) driveAt(path string) *drive {
	for _, d := range w.drives() {
		if d.path == path {
			return d
		}
	}
	return nil
}

// serverAt returns the server with a port at an address, or nil.
func (w *world) serverAt(address string) *server {
	for _, s := range w.serversWith() {
		if s.address(clusterPort) == address {
			return s
		}
	}
	return nil
}
