package tests

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

// lastPort walks through ports below those that the system gives to outgoing
// connections, so that a server which restarts finds its own still free.
var lastPort atomic.Int32

func freeAddress(t testing.TB) string {
	t.Helper()
	const first, count = 20_000, 12_000
	lastPort.CompareAndSwap(0, 1+rand.Int32N(count))
	for range count {
		address := fmt.Sprint("127.0.0.1:", first+lastPort.Add(1)%count)
		if listener, err := net.Listen("tcp", address); err == nil {
			must(t, listener.Close())
			return address
		}
	}
	t.Fatal("no port is free")
	return ""
}

// A member is a metaserver or a tractserver, which can be started again.
type member struct {
	*process
	args []string
	// address is the one that the others use, and path is its directory or disk.
	address, path string
	rack          string
}

func (m *member) restart() { m.process = start(m.t, flatstore(m.args...)) }

// diskID waits for a tractserver to say which disk it has.
func (m *member) diskID() (id string) {
	m.t.Helper()
	eventually(m.t, "the disk is open", func() (open bool) {
		_, id, open = strings.Cut(m.stdout.String(), ": disk ")
		return open
	})
	return id[:16]
}

// A plan describes a cluster. Tractservers take turns in three racks.
type plan struct {
	metaservers, tractservers, gateways int
	// Each role's flags, beyond those that it needs.
	metaFlags, tractFlags, gatewayFlags []string
	// front, if set, returns the address by which others reach a port.
	front func(listen string) string
	// command, if set, stands in for flatstore as the servers are started.
	command func(args ...string) *exec.Cmd
}

func (p plan) flatstore(args ...string) *exec.Cmd {
	if p.command == nil {
		return flatstore(args...)
	}
	return p.command(args...)
}

// A cluster is real processes on loopback. Its admin commands go to the first gateway.
type cluster struct {
	*server
	t                         testing.TB
	plan                      plan
	metaservers, tractservers []*member
	gateways                  []*server
	meta                      []string
}

// startCluster returns once the cluster has settled, if it has the disks to.
func startCluster(t testing.TB, plan plan) *cluster {
	t.Helper()
	skipIfShort(t)
	c := &cluster{t: t, plan: plan}
	var listens []string
	for range plan.metaservers {
		listens = append(listens, freeAddress(t))
		c.meta = append(c.meta, c.front(listens[len(listens)-1]))
	}
	for i, listen := range listens {
		c.addMetaserver(listen, c.meta[i])
	}
	for range plan.tractservers {
		c.addTractserver()
	}
	for range plan.gateways {
		c.gateways = append(c.gateways, c.startGateway())
	}
	c.server = c.gateways[0]
	if plan.tractservers >= 3 {
		c.settle(plan.tractservers)
	}
	return c
}

func (c *cluster) front(listen string) string {
	if c.plan.front == nil {
		return listen
	}
	return c.plan.front(listen)
}

func (c *cluster) addMetaserver(listen, address string) *member {
	m := &member{address: address, path: c.t.TempDir()}
	m.args = slices.Concat([]string{
		"metaserver", "--data", m.path, "--listen", listen, "--advertise", address, "--peers", strings.Join(c.meta, ","),
	}, c.plan.metaFlags)
	m.process = start(c.t, c.plan.flatstore(m.args...))
	c.metaservers = append(c.metaservers, m)
	return m
}

func (c *cluster) addTractserver(flags ...string) *member {
	n, listen := len(c.tractservers), freeAddress(c.t)
	m := &member{address: c.front(listen), path: filepath.Join(c.t.TempDir(), "disk"), rack: fmt.Sprint("rack", n%3)}
	m.args = slices.Concat([]string{
		"tractserver", "--disk", m.path, "--listen", listen, "--advertise", m.address, "--meta", strings.Join(c.meta, ","),
		"--rack", m.rack, "--host", fmt.Sprint("host", n), "--weight", "1TB",
	}, c.plan.tractFlags, flags)
	m.process = start(c.t, c.plan.flatstore(m.args...))
	c.tractservers = append(c.tractservers, m)
	return m
}

func (c *cluster) startGateway(flags ...string) *server {
	c.t.Helper()
	return startServer(c.t, c.plan.flatstore(slices.Concat([]string{
		"gateway", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--meta", strings.Join(c.meta, ","),
	}, c.plan.gatewayFlags, flags)...))
}

// leader returns the metaserver that leads, and the others.
func (c *cluster) leader() (leader *member, followers []*member) {
	c.t.Helper()
	eventually(c.t, "there is a leader", func() bool {
		address := c.status().Leader
		followers = slices.DeleteFunc(slices.Clone(c.metaservers), func(m *member) bool {
			if m.address == address {
				leader = m
			}
			return m == leader
		})
		return leader != nil
	})
	return leader, followers
}
