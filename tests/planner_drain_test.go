package tests

import (
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
)

func TestADrainIsRefusedUntilItFits(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 4, gateways: 1, tractFlags: []string{"--rack", "one", "--disk-size", "32MiB"}})
	const objectBytes = 64 << 10
	// Three copies of these fill four fifths of four disks.
	putMany(c.withBucket(), int(c.status().Disks[0].CapacityBytes*4*4/5/3/objectBytes), objectBytes)
	id := c.tractservers[0].diskID()
	// The leader goes by heartbeats, which are a moment behind.
	eventually(t, "the drain is refused", func() bool {
		_, stderr, exit := c.command("disk", "drain", id)
		if exit == 0 {
			c.order("disk", "undrain", id)
		}
		return exit == 1 && strings.Contains(stderr, "of room for the data")
	})

	c.addTractserver()
	c.settle(5)
	eventually(t, "the drain is accepted", func() bool {
		_, _, exit := c.command("disk", "drain", id)
		return exit == 0
	})
	c.await("it is drained", func(status admin.Status) bool { return diskIn(status, id).State == "drained" })
	must(t, c.client().put(t.Context(), "after", make([]byte, objectBytes)))
	c.expectClean()
}
