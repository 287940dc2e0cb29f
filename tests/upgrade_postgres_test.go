//go:build postgres && linux

package tests

import (
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/meta/pgkv/pgtest"
)

func TestAnUpgradeOnPostgresShutsOutTheOlderGateway(t *testing.T) {
	t.Parallel()
	url := pgtest.New(t).Database(t)
	u := startUpgrade(t, buildFirstRelease(t), plan{metaservers: 1, tractservers: 3, gateways: 1, gatewayFlags: []string{"--catalog", url}})
	kept := putCollection(u.client(), "kept", 2, 100, 100_000)
	olderGateway := u.replaceGateway(flatstore)
	for _, m := range u.tractservers {
		u.replace(m, flatstore)
	}
	// With one metaserver, its restart is an outage that clients must sit out.
	u.metaservers[0].stop()
	u.metaservers[0].restart()
	u.awaitUpgrade("it waits for the older gateway", func(upgrade admin.Upgrade) bool {
		return len(upgrade.Obstacles) == 0 && mentions(upgrade.Delays, "of an older release was heard")
	})
	kept.expect(olderGateway.client())
	u.expectOutput("The format is 2", "upgrade", "finish")
	u.advance()
	expectShutOut(olderGateway, "the database has format 2")
	u.endLoad()
	u.load.verifyAll(u.client())
	kept.expect(u.client())
}
