package tractserver

import (
	"slices"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

func TestWriteNeedsTheRowsVersionAndASlotThatIsNotAway(t *testing.T) {
	withDisks(t, 3, func(c *cluster, d []*node) {
		old := c.set(current(d[0]), current(d[1]))
		version := c.set(current(d[0]), away(d[1]))
		tract := c.newTract(0, 100)
		write := func(n *node, version tlt.Epoch) error {
			return n.WriteTract(c.t.Context(), tract, wire.WriteOptions{Version: version})
		}
		for _, err := range []error{write(d[0], old), write(d[0], version+1), write(d[1], version), write(d[2], version)} {
			wantError(c.t, err, base.ErrStaleRow)
		}
		d[0].wantOnly()
		must(c.t, write(d[0], version))
	})
}

func TestVersionIsCheckedAtTheCommit(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		old := c.set(current(d[0]))
		first, late := c.newTract(0, 100), c.newTract(0, 100)
		release := d[0].holdCommits(first)
		outcome := make(chan error, 1)
		go func() { outcome <- d[0].WriteTract(c.t.Context(), late, wire.WriteOptions{Version: old}) }()
		settle()
		c.set(current(d[0]), filling(d[1]))
		release()
		wantError(c.t, <-outcome, base.ErrStaleRow)
		d[0].wantOnly(first)
	})
}

func TestVersionIsStoredBeforeItIsActedOn(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		admitted := c.newTract(0, 100)
		release := d[0].holdCommits(admitted)
		version := c.set(current(d[0]), filling(d[1]))
		_, err := d[0].list(version, false)
		wantError(c.t, err, base.ErrStaleRow)
		d[1].wantClaim(0)

		release()
		listed, err := d[0].list(version, false)
		must(c.t, err)
		if !slices.Contains(listed, admitted.TractInfo) {
			c.t.Fatal("the listing lacks a write that was admitted under the old version")
		}
		var stored tlt.Share
		must(c.t, stored.UnmarshalBinary(d[0].disk.Records()[shareRecord(tlt.Hot)]))
		if stored.Rows[0].Version != version {
			c.t.Fatalf("the disk has stored version %d, want %d", stored.Rows[0].Version, version)
		}
	})
}

func TestPeerIsNotListedUntilItHasAdoptedTheFill(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		old := c.set(current(d[0]))
		d[0].uninformed.Store(true)
		since := c.set(current(d[0]), filling(d[1]))
		d[1].wantClaim(0)
		straggler := c.newTract(0, 100)
		must(c.t, d[0].WriteTract(c.t.Context(), straggler, wire.WriteOptions{Version: old}))

		d[0].uninformed.Store(false)
		settle()
		d[1].wantClaim(since)
		d[1].wantOnly(straggler)
	})
}

func TestOnlyCurrentSlotsList(t *testing.T) {
	withDisks(t, 4, func(c *cluster, d []*node) {
		version := c.set(current(d[0]), filling(d[1]), away(d[2]))
		wanted := c.put(0, 100, d[0])
		c.put(1, 100, d[0])
		if listed, err := d[0].list(version, false); err != nil || !slices.Equal(listed, []model.TractInfo{wanted.TractInfo}) {
			c.t.Fatalf("the current slot lists %v, %v", listed, err)
		}
		for _, n := range d[1:] {
			_, err := n.list(version, false)
			wantError(c.t, err, base.ErrStaleRow)
			_, err = n.list(version, true)
			must(c.t, err)
		}
		_, err := d[0].ListRows(c.t.Context(), &wire.RowQuery{Table: tlt.Hot, Length: 2 * tableRows, Rows: []int{0}})
		wantError(c.t, err, base.ErrStaleRow)
	})
}

func TestDiskThatHasSeenALaterEpochIsRefused(t *testing.T) {
	withDisks(t, 2, func(c *cluster, d []*node) {
		c.set(current(d[0]))
		oldCopy := c.latest()
		c.set(current(d[0]), filling(d[1]))
		c.replace(oldCopy)
		pass(time.Second)
		wantError(c.t, d[0].stop(), base.ErrRefused)
		wantError(c.t, d[0].start(), base.ErrRefused)
	})
}
