package tractserver

import (
	"fmt"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/model"
)

func (n *node) wantConcern(degraded bool, text string) {
	n.t.Helper()
	if got := n.beat.Load().Concerns; len(got) != 1 || got[0].Degraded != degraded || !strings.Contains(got[0].Text, text) {
		n.t.Fatalf("the disk's concerns are %v, want one with %q and Degraded %v", got, text, degraded)
	}
}

func (n *node) wantNoConcern() {
	n.t.Helper()
	if got := n.beat.Load().Concerns; len(got) > 0 {
		n.t.Fatalf("the disk has the concerns %v", got)
	}
}

func TestAFillThatIsStuckNamesTheCause(t *testing.T) {
	for name, obstruct := range map[string]func(c *cluster, from, to *node) (cause string, undo func()){
		"silent holder": func(_ *cluster, from, _ *node) (string, func()) {
			from.silent.Store(true)
			return fmt.Sprintf("disk %s does not answer", from.id), func() { from.silent.Store(false) }
		},
		"unreadable holder": func(_ *cluster, from, _ *node) (string, func()) {
			return fmt.Sprintf("disk %s cannot read", from.id), from.refuseReads()
		},
		"no room": func(c *cluster, _, to *node) (string, func()) {
			ballast := c.put(1, model.MaxTractBytes, to)
			return "it has no room", func() { to.delete(ballast) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			withDisks(t, 2, func(c *cluster, d []*node) {
				c.set(current(d[1]))
				c.set(current(d[0]))
				c.put(0, model.MaxTractBytes/2, d[0])
				cause, undo := obstruct(c, d[0], d[1])
				since := c.set(current(d[0]), filling(d[1]))
				d[1].wantNoConcern()
				pass(stuckAfter)
				d[1].wantConcern(true, cause)
				undo()
				settle()
				d[1].wantClaim(since)
				d[1].wantNoConcern()
			})
		})
	}
}
