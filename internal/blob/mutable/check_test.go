package mutable

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// An unpacedReader reads a tract in one slice.
type unpacedReader struct{ *view.View }

func (unpacedReader) Window() int { return 2 }

func (r unpacedReader) ReadSlices(ctx context.Context, disk tlt.DiskID, length int, read func(context.Context, wire.Disk, int, []byte) error) error {
	server, err := r.Disk(disk)
	if err != nil {
		return err
	}
	return read(ctx, server, 0, make([]byte, length))
}

// check returns a line for each tract that was reported, and the last position.
func (c *testCluster) check(check Check) (lines []string, reached Position) {
	c.Helper()
	check.Reader, check.Reached = unpacedReader{c.newView()}, func(at Position) { reached = at }
	check.Report = func(f Finding) error {
		lines = append(lines, fmt.Sprintf("%d: faults=%d repaired=%d unreadable=%t lost=%t", f.Number(), len(f.Faults), f.Repaired, f.Unreadable, f.Lost))
		return nil
	}
	c.must(c.client.Check(c.Context(), check))
	return lines, reached
}

const intactMetadata = "-1: faults=0 repaired=0 unreadable=false lost=false"

func TestACheckSaysHowBadlyATractIsDamaged(t *testing.T) {
	for name, test := range map[string]struct {
		check   Check
		damage  error
		damaged []int
		want    string
	}{
		"intact":                   {Check{}, nil, nil, "0: faults=0 repaired=0 unreadable=false lost=false"},
		"two corrupt copies":       {Check{}, base.ErrCorrupt, []int{0, 2}, "0: faults=2 repaired=0 unreadable=false lost=false"},
		"all corrupt":              {Check{Repair: true}, base.ErrCorrupt, []int{0, 1, 2}, "0: faults=3 repaired=0 unreadable=true lost=true"},
		"all with a read error":    {Check{}, base.ErrUnreadable, []int{0, 1, 2}, "0: faults=3 repaired=0 unreadable=true lost=false"},
		"quick reads no data":      {Check{Quick: true}, base.ErrCorrupt, []int{0}, "0: faults=0 repaired=0 unreadable=false lost=false"},
		"another disk's copy":      {Check{Disk: 2}, base.ErrCorrupt, []int{0}, "0: faults=0 repaired=0 unreadable=false lost=false"},
		"one disk, and all is bad": {Check{Disk: 2}, base.ErrCorrupt, []int{0, 1, 2}, "0: faults=3 repaired=0 unreadable=true lost=true"},
	} {
		t.Run(name, func(t *testing.T) {
			inCluster(t, func(c *testCluster) {
				c.damage(c.create("abc"), test.damage, test.damaged...)
				if lines, _ := c.check(test.check); !slices.Equal(lines, []string{intactMetadata, test.want}) {
					c.Fatalf("got %q", lines)
				}
			})
		})
	}
}

func TestARepairRewritesCopiesThatAreBadOrBehind(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob := c.create("old")
		c.writeToFirstDiskOnly(blob, "new")
		c.damage(blob, base.ErrCorrupt, 2)
		lines, _ := c.check(Check{Repair: true})
		if !slices.Equal(lines, []string{intactMetadata, "0: faults=0 repaired=2 unreadable=false lost=false"}) {
			c.Fatalf("got %q", lines)
		}
		c.wantCopies(blob, [3]string{"new", "new", "new"})
	})
}

func TestACheckNamesTheDisksThatItCouldNotList(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		c.create("abc")
		c.disks[0].setDown(true)
		c.tables.SetStates(tlt.Away, tlt.Current, tlt.Current)
		lines, reached := c.check(Check{})
		want := []string{"-1: faults=1 repaired=0 unreadable=false lost=false", "0: faults=1 repaired=0 unreadable=false lost=false"}
		if !slices.Equal(lines, want) || !slices.Equal(reached.Unlisted, []tlt.DiskID{1}) {
			c.Fatalf("got %q, and reached %+v", lines, reached)
		}
		if lines, _ := c.check(Check{From: reached}); lines != nil {
			c.Fatalf("a check that was resumed at the end reported %q", lines)
		}
	})
}

func TestACheckIgnoresDamageToWhatADeletedBlobLeft(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob := c.create("abc")
		c.must(c.client.Delete(c.Context(), blob.GUID))
		c.wantError(blob.WriteTract(c.Context(), 0, []byte("bad")), ErrNotExist)
		c.damage(blob, base.ErrCorrupt, 0, 1, 2)
		if lines, _ := c.check(Check{}); !slices.Equal(lines, []string{intactMetadata}) {
			c.Fatalf("got %q", lines)
		}
	})
}
