package mutable

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

func TestABlobIsReadBackByAnotherClientWithZerosWhereNothingWasWritten(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob := c.create("abc")
		c.must(errorOf(blob.Extend(c.Context(), 2)))
		other, err := c.newClient().Open(c.Context(), blob.GUID)
		c.must(err)
		c.wantText(other, "abc\x00\x00")
		c.must(blob.WriteTract(c.Context(), 0, []byte("z")))
		c.wantText(other, "z\x00\x00\x00\x00")
		c.wantError(errorOf(c.client.Create(c.Context(), blob.GUID, tlt.Hot)), ErrExist)
	})
}

func TestAnAppendMaySpanTwoTracts(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob := c.create("")
		c.must(errorOf(blob.Extend(c.Context(), model.MaxTractBytes+2)))
		c.must(blob.WriteAppended(c.Context(), model.MaxTractBytes-2, []byte("span")))
		buf := make([]byte, 10)
		n, err := blob.ReadAt(c.Context(), buf, model.MaxTractBytes-3)
		if string(buf[:n]) != "\x00span" || err != nil {
			c.Fatalf("read %q, %v", buf[:n], err)
		}
	})
}

func TestWhatIsOutsideABlobIsRefused(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob, ctx := c.create("abc"), c.Context()
		for name, err := range map[string]error{
			"a negative extend":          errorOf(blob.Extend(ctx, -1)),
			"an extend past the maximum": errorOf(blob.Extend(ctx, model.MaxBlobBytes-2)),
			"a negative offset":          errorOf(blob.ReadAt(ctx, make([]byte, 1), -1)),
			"a write past the size":      blob.WriteTract(ctx, 0, []byte("abcd")),
			"a tract past the size":      blob.WriteTract(ctx, 1, nil),
			"a negative tract":           blob.WriteTract(ctx, -1, nil),
		} {
			if !errors.Is(err, ErrOutOfRange) {
				c.Errorf("%s: %v", name, err)
			}
		}
		c.wantText(blob, "abc")
	})
}

func TestConcurrentAppendsToOneTractAreAllKept(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		const clients, appendsEach, recordBytes = 4, 8, 3
		blob := c.create("")
		want := make([]byte, clients*appendsEach*recordBytes)
		var appends sync.WaitGroup
		for client := range clients {
			handle, err := c.newClient().Open(c.Context(), blob.GUID)
			c.must(err)
			for i := range appendsEach {
				appends.Go(func() {
					record := fmt.Appendf(nil, "%d%d;", client, i)
					offset, err := handle.Extend(c.Context(), recordBytes)
					if err == nil {
						copy(want[offset:], record)
						err = handle.WriteAppended(c.Context(), offset, record)
					}
					if err != nil {
						c.Error(err)
					}
				})
			}
		}
		appends.Wait()
		c.wantCopies(blob, [3]string{string(want), string(want), string(want)})
	})
}

func TestADeleteFreesTheTractsAndEndsEveryHandle(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob, ctx := c.create("abc"), c.Context()
		c.must(c.newClient().Delete(ctx, blob.GUID))
		c.wantCopies(blob, [3]string{})
		// The handle knows the old size, so only the absence of the tract can tell it.
		c.wantError(errorOf(blob.ReadAt(ctx, make([]byte, 3), 0)), ErrNotExist)
		c.wantError(errorOf(blob.Extend(ctx, 1)), ErrNotExist)
		c.wantError(blob.WriteTract(ctx, 0, []byte("x")), ErrNotExist)
		c.wantError(errorOf(c.client.Open(ctx, blob.GUID)), ErrNotExist)
		c.wantError(c.client.Delete(ctx, blob.GUID), ErrNotExist)
	})
}

func TestANewBlobSharesNothingWithADeletedOneOfTheSameGUID(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		old, ctx := c.create("old"), c.Context()
		c.must(c.client.Delete(ctx, old.GUID))
		c.wantError(old.WriteTract(ctx, 0, []byte("bad")), ErrNotExist)
		c.wantCopies(old, [3]string{"bad", "bad", "bad"})

		blob := c.create("")
		c.must(errorOf(blob.Extend(ctx, 3)))
		c.wantText(blob, "\x00\x00\x00")
		c.must(blob.WriteAppended(ctx, 1, []byte("n")))
		c.wantError(old.WriteTract(ctx, 0, []byte("bad")), ErrNotExist)
		c.wantError(errorOf(old.ReadAt(ctx, make([]byte, 3), 0)), ErrNotExist)
		c.wantText(blob, "\x00n\x00")
	})
}

func TestAnExtendWhoseReplyIsLostIsNeverAppliedTwice(t *testing.T) {
	for name, test := range map[string]struct {
		// extendsMeanwhile are made by another client, before the retry.
		extendsMeanwhile int64
		want             error
	}{
		"the oldest outcome that is kept": {maxOutcomes - 1, nil},
		"an outcome that is forgotten":    {maxOutcomes, ErrOutcomeUnknown},
	} {
		t.Run(name, func(t *testing.T) {
			inCluster(t, func(c *testCluster) {
				blob := c.create("abc")
				other, err := c.newClient().Open(c.Context(), blob.GUID)
				c.must(err)
				c.disks[0].loseReply = func() {
					var extends sync.WaitGroup
					for range test.extendsMeanwhile {
						extends.Go(func() {
							if _, err := other.Extend(c.Context(), 1); err != nil {
								c.Error(err)
							}
						})
					}
					extends.Wait()
				}
				offset, err := blob.Extend(c.Context(), 10)
				c.wantError(err, test.want)
				if err == nil && offset != 3 {
					c.Errorf("the retry returned the offset %d, want 3", offset)
				}
				if size, err := blob.Size(c.Context()); size != 13+test.extendsMeanwhile || err != nil {
					c.Errorf("the size is %d, %v", size, err)
				}
			})
		})
	}
}

func TestANewPrimaryKnowsWhatTheOldOneApplied(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob := c.create("abc")
		c.disks[0].loseReply = func() {
			c.disks[0].setDown(true)
			c.tables.SetStates(tlt.Away, tlt.Current, tlt.Current)
		}
		if offset, err := blob.Extend(c.Context(), 2); offset != 3 || err != nil {
			c.Fatalf("got the offset %d, %v", offset, err)
		}
		c.wantText(blob, "abc\x00\x00")
	})
}

func TestAnExtendThatIsNeverAnsweredHasAnUnknownOutcome(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob := c.create("abc")
		c.disks[0].loseReply = func() { c.disks[0].setDown(true) }
		c.wantError(errorOf(blob.Extend(c.Context(), 2)), ErrOutcomeUnknown)
		if !c.tables.Disks[0].Suspected.Load() {
			c.Error("the primary was not reported to the metaserver")
		}
	})
}

func TestWritesGoOnWithoutAMinorityOfTheDisks(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob := c.create("one")
		c.tables.SetStates(tlt.Current, tlt.Current, tlt.Away)
		c.must(blob.WriteTract(c.Context(), 0, []byte("two")))
		c.tables.SetStates(tlt.Current, tlt.Away, tlt.Away)
		c.wantError(blob.WriteTract(c.Context(), 0, []byte("bad")), base.ErrUnavailable)
		c.wantCopies(blob, [3]string{"two", "two", "one"})

		c.tables.SetStates(tlt.Current, tlt.Current, tlt.Filling)
		c.must(c.client.Converge(c.Context(), blob.tract(0).id))
		c.wantCopies(blob, [3]string{"two", "two", "two"})
	})
}

func TestAReadNeedsOneDiskThatIsUpToDate(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob, buf := c.create("abc"), make([]byte, 3)
		c.disks[0].setDown(true)
		c.disks[1].setDown(true)
		if _, err := blob.ReadAt(c.Context(), buf, 0); string(buf) != "abc" || err != nil {
			c.Fatalf("read %q, %v", buf, err)
		}
		c.tables.SetStates(tlt.Current, tlt.Current, tlt.Filling)
		c.wantError(errorOf(blob.ReadAt(c.Context(), buf, 0)), base.ErrUnavailable)
	})
}

func TestAReadFinishesAWriteThatItReturns(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob := c.create("old")
		c.writeToFirstDiskOnly(blob, "new")
		c.wantCopies(blob, [3]string{"new", "old", "old"})
		c.wantText(blob, "new")
		c.wantCopies(blob, [3]string{"new", "new", "new"})
	})
}

func TestAReadRepairsCorruptCopiesOrReportsTheLoss(t *testing.T) {
	inCluster(t, func(c *testCluster) {
		blob := c.create("abc")
		c.writeToFirstDiskOnly(blob, "new")
		c.damage(blob, base.ErrCorrupt, 0)
		// The corrupt write was never acknowledged, so its loss loses nothing.
		c.wantText(blob, "abc")
		c.wantCopies(blob, [3]string{"abc", "abc", "abc"})

		c.damage(blob, base.ErrCorrupt, 0, 1, 2)
		c.wantError(errorOf(c.read(blob)), ErrLost)
		c.must(blob.WriteTract(c.Context(), 0, []byte("new")))
		c.wantText(blob, "new")
	})
}
