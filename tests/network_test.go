//go:build linux

package tests

import (
	"net"
	"slices"
	"sync"
	"testing"
)

// A party is a process as the network knows it: by its id when it dials, and by
// its address, if it has one, when it is dialled.
type party struct {
	pid     int
	address string
}

func (p party) is(other party) bool {
	return p.pid == other.pid || p.address != "" && p.address == other.address
}

func (m *member) party() party { return party{m.cmd.Process.Pid, m.address} }
func (s *server) party() party { return party{pid: s.cmd.Process.Pid} }

// A cut stops what one side sends to the other, whichever of them dialled.
type cut struct{ from, to []party }

func (c *cut) stops(from, to party) bool {
	return slices.ContainsFunc(c.from, from.is) && slices.ContainsFunc(c.to, to.is)
}

// A network is a proxy before each server's port. As with lost packets, a cut
// closes nothing and reports nothing, and what it held back arrives late.
type network struct {
	t       testing.TB
	proxies sync.WaitGroup

	mu     sync.Mutex
	healed *sync.Cond
	cuts   []*cut
}

// newNetwork must come before the cluster, so that it is cleaned up after it.
func newNetwork(t testing.TB) *network {
	n := &network{t: t}
	n.healed = sync.NewCond(&n.mu)
	t.Cleanup(func() {
		n.remove(func(*cut) bool { return true })
		n.proxies.Wait()
	})
	return n
}

// cut stops one direction.
func (n *network) cut(from, to []party) (heal func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	added := &cut{from, to}
	n.cuts = append(n.cuts, added)
	return func() { n.remove(func(c *cut) bool { return c == added }) }
}

// split stops both directions.
func (n *network) split(one, other []party) (heal func()) {
	there, back := n.cut(one, other), n.cut(other, one)
	return func() { there(); back() }
}

func (n *network) remove(which func(*cut) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts = slices.DeleteFunc(n.cuts, which)
	n.healed.Broadcast()
}

func (n *network) awaitPassage(from, to party) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for slices.ContainsFunc(n.cuts, func(c *cut) bool { return c.stops(from, to) }) {
		n.healed.Wait()
	}
}

// front starts a proxy for a port, and returns its address.
func (n *network) front(port string) string {
	listener, err := net.Listen("tcp", freeAddress(n.t))
	must(n.t, err)
	n.t.Cleanup(func() { listener.Close() })
	n.proxies.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			n.proxies.Go(func() { n.connect(near, port) })
		}
	})
	return listener.Addr().String()
}

func (n *network) connect(near net.Conn, port string) {
	defer near.Close()
	far, err := net.Dial("tcp", port)
	if err != nil {
		return
	}
	defer far.Close()
	pid, found := diallingChild(near)
	if !found {
		return // No cut could stop it.
	}
	caller, callee := party{pid: pid}, party{address: near.LocalAddr().String()}
	n.proxies.Go(func() { n.carry(near, far, caller, callee) })
	n.carry(far, near, callee, caller)
}

// carry copies one direction. The end of the stream must cross the network too.
func (n *network) carry(source, sink net.Conn, from, to party) {
	defer sink.Close()
	buffer := make([]byte, 32<<10)
	for {
		count, readErr := source.Read(buffer)
		n.awaitPassage(from, to)
		if _, err := sink.Write(buffer[:count]); err != nil || readErr != nil {
			return
		}
	}
}

// A splittable is a full cluster whose servers talk only through a network.
type splittable struct {
	*cluster
	*network
}

func startSplittable(t testing.TB, gatewayFlags ...string) splittable {
	n := newNetwork(t)
	c := startCluster(t, plan{
		metaservers: 3, tractservers: 6, gateways: 2, front: n.front,
		gatewayFlags: append(gatewayFlags, "--grace", "2s", "--orphan-age", "30s"),
	})
	c.withBucket()
	return splittable{c, n}
}

// allBut returns every other process.
func (c *cluster) allBut(these ...party) (others []party) {
	for _, m := range slices.Concat(c.metaservers, c.tractservers) {
		others = append(others, m.party())
	}
	for _, gateway := range c.gateways {
		others = append(others, gateway.party())
	}
	return slices.DeleteFunc(others, func(p party) bool { return slices.Contains(these, p) })
}

func (s splittable) isolate(these ...party) (heal func()) { return s.split(these, s.allBut(these...)) }
func (s splittable) mute(p party) (heal func())           { return s.cut([]party{p}, s.allBut(p)) }
func (s splittable) deafen(p party) (heal func())         { return s.cut(s.allBut(p), []party{p}) }
