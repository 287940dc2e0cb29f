package tests

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
)

func (s *server) awaitMetaservers(members ...*member) {
	s.t.Helper()
	s.await("the metaservers are as expected", func(status admin.Status) bool {
		return len(status.Metaservers) == len(members) &&
			!slices.ContainsFunc(members, func(m *member) bool { return !slices.Contains(status.Metaservers, m.address) })
	})
}

func TestServeBecomesTheFirstMemberOfAClusterAndCanLeaveIt(t *testing.T) {
	dir, first := t.TempDir(), &member{address: freeAddress(t)}
	s := serve(t, dir)
	load := fill(s, 100)
	// Enough that the log has been cut, and newcomers need a snapshot.
	putMany(s.client(), 3500, 1000)
	s.stop()

	s = serve(t, dir, "--cluster-listen", first.address, "--weight", "1TB")
	c := &cluster{server: s, t: t, meta: []string{first.address}}
	finish := load.start(s.client())
	for range 2 {
		address := freeAddress(t)
		c.addMetaserver(address, address)
	}
	for range 3 {
		c.addTractserver()
	}
	s.awaitMetaservers(append(c.metaservers, first)...)
	own := s.settle(4).Disks[0].ID
	must(t, errors.Join(finish()...))

	// A gateway that was told only of the first must outlive it.
	c.server = c.startGateway()
	finish = load.start(c.client())
	c.order("disk", "drain", own)
	c.await("it is drained", func(status admin.Status) bool { return status.Disks[0].State == "drained" })
	c.order("meta", "remove", first.address)
	s.kill()
	c.awaitMetaservers(c.metaservers...)
	load.advance(20)
	must(t, errors.Join(finish()...))
	if status := c.settle(3); status.Replicas != 3 || status.Objects < 3500 {
		t.Fatalf("%+v", status)
	}
	load.verifyAll(c.client())
	c.expectClean()
}

func TestTheDirectoryOfServeCanBeRunAsSeparateServers(t *testing.T) {
	t.Parallel()
	dir, address := t.TempDir(), freeAddress(t)
	s := serve(t, dir)
	load := fill(s, 40)
	s.stop()

	c := &cluster{t: t, meta: []string{address}}
	start(t, flatstore("metaserver", "--data", dir, "--listen", address))
	start(t, flatstore("tractserver", "--disk", diskFile(dir, 0), "--listen", freeAddress(t), "--meta", address))
	c.server = c.startGateway()
	c.settle(1)
	load.verifyAll(c.client())
}

func TestAWipedMetaserverRejoinsAndFiveSurviveTwoKills(t *testing.T) {
	c := startCluster(t, plan{metaservers: 3, tractservers: 3, gateways: 1})
	load := fill(c.server, 60)
	finish := load.start(c.client())

	wiped, others := c.leader()
	wiped.kill()
	must(t, os.RemoveAll(filepath.Join(wiped.path, "meta")))
	wiped.restart()
	eventually(t, "it has joined", func() bool {
		return slices.ContainsFunc(others, func(m *member) bool { return strings.Contains(m.stderr.String(), "a metaserver has joined") })
	})
	for range 2 {
		address := freeAddress(t)
		c.addMetaserver(address, address)
	}
	c.awaitMetaservers(c.metaservers...)

	// What is left never had the first writes but from its peers.
	others[0].kill()
	others[1].kill()
	load.advance(40)
	must(t, errors.Join(finish()...))
	load.verifyAll(c.client())
	if _, stderr, exit := c.command("meta", "remove", wiped.address); exit == 0 || !strings.Contains(stderr, "no majority") {
		t.Fatalf("the quorum was thrown away: %s", stderr)
	}
	c.order("meta", "remove", others[0].address)
}

func TestStrangersAreRefusedAndToldWhy(t *testing.T) {
	t.Parallel()
	c, foreign := startCluster(t, plan{metaservers: 1, tractservers: 1, gateways: 1}), t.TempDir()
	serve(t, foreign).stop()
	c.tractservers[0].diskID()
	tractserver := func(disk string, flags ...string) []string {
		return append([]string{"tractserver", "--disk", disk, "--listen", "127.0.0.1:0", "--meta", c.meta[0]}, flags...)
	}
	blank := filepath.Join(t.TempDir(), "disk")
	gateway := []string{"gateway", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--meta", c.meta[0]}
	metaserver := []string{"metaserver", "--data", t.TempDir(), "--listen", "127.0.0.1:0", "--peers", c.meta[0]}
	for _, stranger := range []struct {
		secret, cause string
		args          []string
	}{
		{"another-cluster-secret", "cluster secret does not match", tractserver(blank)},
		{"another-cluster-secret", "cluster secret does not match", gateway},
		{"another-cluster-secret", "cluster secret does not match", metaserver},
		{"", "FLATSTORE_CLUSTER_SECRET", tractserver(blank)},
		{clusterSecret, "another cluster", tractserver(diskFile(foreign, 0))},
		{clusterSecret, "TLS", tractserver(blank, "--plaintext")},
		{clusterSecret, "in use", tractserver(c.tractservers[0].path)},
	} {
		cmd := flatstore(stranger.args...)
		cmd.Env = append(cmd.Env, "FLATSTORE_CLUSTER_SECRET="+stranger.secret)
		if _, stderr, exit := run(t, cmd); exit == 0 || !strings.Contains(stderr, stranger.cause) {
			t.Errorf("%v: exit %d, %q does not say %q", stranger.args, exit, stderr, stranger.cause)
		}
	}
	if _, err := os.Stat(blank); !os.IsNotExist(err) {
		t.Errorf("a disk was made: %v", err)
	}
}
