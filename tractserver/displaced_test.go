package tractserver

import (
	"os"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/model"
)

func TestAFileThatLeavesItsPathIsAConcernUntilItIsBackOrDrained(t *testing.T) {
	withDisks(t, 1, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		tract, path := c.put(0, 100, d[0]), d[0].config.Path
		must(c.t, os.Rename(path, path+".moved"))
		pass(2 * checkPathEvery)
		d[0].wantConcern(true, "Do not stop its server")
		must(c.t, os.Rename(path+".moved", path))
		pass(2 * checkPathEvery)
		d[0].wantNoConcern()

		must(c.t, os.Remove(path))
		pass(2 * checkPathEvery)
		d[0].wantConcern(true, "flatstore disk drain")
		d[0].wantOnly(tract)
		c.setMember(d[0], func(member *model.Member) { member.Phase = model.Drained })
		settle()
		d[0].wantNoConcern()
	})
}
