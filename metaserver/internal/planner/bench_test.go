package planner_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/delta"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// largeCluster has ten disks on a host and ten hosts in a rack.
func largeCluster(b *testing.B, disks int) *cluster {
	c := newCluster(b, 3, false)
	for id := range tlt.DiskID(disks) {
		c.start(id + 1)
		c.beats[id+1].Disk.Domain = tlt.Domain{Rack: fmt.Sprint(uint64(id / 100)), Host: fmt.Sprint(uint64(id / 10))}
	}
	c.run(2 * time.Second)
	return c
}

// BenchmarkNext times one decision, and gives the size of the delta that it causes.
func BenchmarkNext(b *testing.B) {
	for _, disks := range []int{1000, 10000} {
		for _, event := range []struct {
			name   string
			happen func(*cluster)
		}{
			{"nothing", func(*cluster) {}},
			{"away", func(c *cluster) { c.Probed(1, errSilent) }},
			{"failed", func(c *cluster) { c.hear(wire.Heartbeat{Disk: c.beats[1].Disk, Failure: "a flush failed"}) }},
			{"join", func(c *cluster) {
				c.hear(wire.Heartbeat{Disk: tlt.Disk{ID: 1 << 32, Weight: 1, Domain: c.beats[1].Disk.Domain}})
				c.Probed(1<<32, nil)
			}},
		} {
			b.Run(fmt.Sprintf("disks=%d/%s", disks, event.name), func(b *testing.B) {
				c := largeCluster(b, disks)
				event.happen(c)
				next := c.layout
				for b.Loop() {
					// A layout that the planner has not seen makes it look at everything.
					unseen := *c.layout
					if changed, err := c.Next(&unseen); err != nil {
						b.Fatal(err)
					} else if changed != nil {
						next = changed
					}
				}
				b.ReportMetric(recordBytes(b, next, c.layout.Epoch), "delta-bytes")
				b.ReportMetric(recordBytes(b, next, 0), "layout-bytes")
			})
		}
	}
}

func recordBytes(b *testing.B, layout *model.Layout, since tlt.Epoch) float64 {
	record, err := delta.Encode(layout, since)
	if err != nil {
		b.Fatal(err)
	}
	return float64(len(record))
}
