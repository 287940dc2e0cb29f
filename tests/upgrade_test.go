package tests

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
)

// An upgrade is a cluster that changes release under load, of S3 and of the older library.
type upgrade struct {
	*cluster
	load     *load
	finish   func() []error
	appender appender
}

func startUpgrade(t *testing.T, older olderRelease, plan plan) *upgrade {
	plan.command, plan.gatewayFlags = older.command, append(plan.gatewayFlags, "--grace", "1s")
	u := &upgrade{cluster: startCluster(t, plan), load: newLoad(t, 3)}
	u.finish, u.appender = u.load.start(u.withBucket()), older.startAppender(t, u.meta)
	u.advance()
	return u
}

func (u *upgrade) advance() {
	u.t.Helper()
	u.load.advance(10)
	u.appender.advance()
	if u.load.failed.Load() {
		u.t.Fatal(u.finish())
	}
}

// replace restarts a server as the manual says to: stop it, start the other release, and wait for health.
func (u *upgrade) replace(m *member, release func(...string) *exec.Cmd) {
	u.t.Helper()
	m.stop()
	u.advance()
	m.process = start(u.t, release(m.args...))
	eventually(u.t, "it is back", func() bool { return m.stdout.String() != "" })
	u.settle(len(u.tractservers))
	u.advance()
}

// replaceGateway moves the clients to a new gateway, and returns the one before, which still runs.
func (u *upgrade) replaceGateway(release func(...string) *exec.Cmd) (last *server) {
	u.t.Helper()
	u.plan.command = release
	last, u.server = u.server, u.startGateway()
	u.endLoad()
	u.finish = u.load.start(u.client())
	u.advance()
	return last
}

func (u *upgrade) endLoad() {
	u.t.Helper()
	must(u.t, errors.Join(u.finish()...))
}

func (s *server) awaitUpgrade(what string, wanted func(admin.Upgrade) bool) admin.Upgrade {
	s.t.Helper()
	return s.await(what, func(status admin.Status) bool { return wanted(status.Upgrade) }).Upgrade
}

func mentions(sentences []string, text string) bool {
	return strings.Contains(strings.Join(sentences, "\n"), text)
}

// expectShutOut checks that a gateway of the first release can do nothing, and is told why.
func expectShutOut(gateway *server, why string) {
	t, c := gateway.t, gateway.client()
	t.Helper()
	_, readErr := c.get(t.Context(), "kept0")
	for _, err := range []error{readErr, c.put(t.Context(), "kept0", []byte("late")), c.delete(t.Context(), "kept0")} {
		if httpStatus(err) < 500 && httpStatus(err) != 0 || err == nil {
			t.Errorf("an older gateway answered %v", err)
		}
	}
	eventually(t, "it has said why", func() bool { return strings.Contains(gateway.stderr.String(), why) })
}

func TestAnUpgradeFromTheFirstRelease(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	older := buildFirstRelease(t)
	for name, test := range map[string]func(*testing.T, olderRelease){"a cluster": upgradeACluster, "serve": upgradeServe} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, older)
		})
	}
}

func upgradeACluster(t *testing.T, older olderRelease) {
	u := startUpgrade(t, older, plan{metaservers: 3, tractservers: 3, gateways: 1})
	kept, members := putCollection(u.client(), "kept", 4, 100, 100_000), slices.Concat(u.metaservers, u.tractservers)

	u.replaceGateway(flatstore).stop()
	u.expectRefusal("runs an older release", "upgrade", "finish")
	for _, m := range members {
		u.replace(m, flatstore)
	}
	u.awaitUpgrade("only time keeps the format from rising", func(upgrade admin.Upgrade) bool {
		return upgrade.Format == 1 && len(upgrade.Obstacles) == 0 && len(upgrade.Servers) == len(members)+1
	})

	// All of it goes back, to what the new release has stored.
	for _, m := range slices.Backward(members) {
		u.replace(m, older.command)
	}
	u.replaceGateway(older.command).stop()
	kept.expect(u.client())

	// This time the gateway comes last, and a tractserver is forgotten.
	forgotten := members[len(members)-1]
	for _, m := range members[:len(members)-1] {
		u.replace(m, flatstore)
	}
	olderGateway := u.replaceGateway(flatstore)
	u.expectRefusal("served by an older release at "+forgotten.address, "upgrade", "finish")
	u.replace(forgotten, flatstore)
	u.awaitUpgrade("it waits for the older gateway", func(upgrade admin.Upgrade) bool {
		return len(upgrade.Obstacles) == 0 && mentions(upgrade.Delays, "a gateway of an older release was heard")
	})
	u.expectOutput("The format is 2", "upgrade", "finish")
	u.advance()
	expectShutOut(olderGateway, "upgraded to format 2")

	for _, m := range []*member{members[0], forgotten} {
		u.awaitFormatStored(m)
		m.stop()
		older.expectRefusal(t, "newer version of Flatstore", m.args...)
		m.restart()
		u.settle(len(u.tractservers))
		u.advance()
	}
	// A program of the older library can also start afterwards.
	older.startAppender(t, u.meta).advance()
	u.endLoad()
	u.load.verifyAll(u.client())
	kept.expect(u.client())
}

// awaitFormatStored waits until a server has noted format 2 in its directory or on its disk.
func (u *upgrade) awaitFormatStored(m *member) {
	u.t.Helper()
	eventually(u.t, "the format is stored", func() bool {
		if text, err := os.ReadFile(filepath.Join(m.path, "meta", "FORMAT")); err == nil {
			return bytes.HasPrefix(text, []byte("flatstore-kv 2"))
		}
		disk, err := os.Open(m.path)
		must(u.t, err)
		defer disk.Close()
		superblock := make([]byte, 24)
		_, err = disk.ReadAt(superblock, 0)
		return err == nil && superblock[23] == 2
	})
}

func upgradeServe(t *testing.T, older olderRelease) {
	dir, export := t.TempDir(), filepath.Join(t.TempDir(), "export")
	s := startServer(t, older.command(serveArgs(dir, "--disks", "3")...))
	kept := putCollection(s.withBucket(), "kept", 4, 100, 100_000)
	s.stop()

	s = serve(t, dir, "--hold-format")
	maps.Copy(kept, putCollection(s.client(), "held", 4, 100, 100_000))
	s.awaitUpgrade("it says why it holds", func(upgrade admin.Upgrade) bool {
		return upgrade.Format == 1 && mentions(upgrade.Delays, "--hold-format")
	})
	s.order("catalog", "export", export)
	s.stop()
	s = startServer(t, older.command(serveArgs(dir)...))
	kept.expect(s.client())
	s.stop()

	s = serve(t, dir)
	if format := s.status().Upgrade.Format; format != 2 {
		t.Fatalf("alone, it started at format %d", format)
	}
	newer := filepath.Join(t.TempDir(), "export")
	s.order("catalog", "export", newer)
	s.awaitBackup()
	s.stop()
	older.expectRefusal(t, "its format is 2", serveArgs(dir)...)
	loseCatalog(t, dir)
	older.expectRefusal(t, "newer version of Flatstore", "restore", "--data", dir)
	older.expectRefusal(t, "newer version of Flatstore", "catalog", "import", newer, "--data", dir)

	// An export from before it rose does not bring the format down.
	restore(t, "catalog", "import", export, "--data", dir, "--accept-loss")
	older.expectRefusal(t, "its format is 2", serveArgs(dir)...)
	s = serve(t, dir, "--hold-format")
	kept.expect(s.client())
	s.expectOutput("The format is 2", "upgrade", "status")
}

func TestANewClusterTakesTheNewestFormatUnlessItIsHeld(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1, tractFlags: []string{"--hold-format"}})
	c.awaitUpgrade("the tractservers hold it", func(upgrade admin.Upgrade) bool { return upgrade.Format == 1 && len(upgrade.Delays) == 3 })
	for _, m := range c.tractservers {
		m.stop()
		m.args = slices.DeleteFunc(m.args, func(arg string) bool { return arg == "--hold-format" })
		m.restart()
	}
	c.awaitUpgrade("it has risen by itself", func(upgrade admin.Upgrade) bool { return upgrade.Format == 2 })
	c.expectOutput(c.tractservers[0].address+"  tractserver", "status")
}
