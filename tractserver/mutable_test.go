package tractserver

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/tlt"
)

var blobGUID = tlt.GUID{7}

// newClient returns a client with a cached layout of its own.
func (c *cluster) newClient() *mutable.Client {
	outsider := &node{cluster: c}
	return mutable.NewClient(view.NewView(scripted{node: outsider}, outsider.dial), time.Minute, 8)
}

func (c *cluster) open() *mutable.Blob {
	c.t.Helper()
	blob, err := c.newClient().Open(c.t.Context(), blobGUID)
	must(c.t, err)
	return blob
}

// setAll gives every row the same slots.
func (c *cluster) setAll(slots ...tlt.Slot) {
	rows := map[int][]tlt.Slot{}
	for row := range tableRows {
		rows[row] = slots
	}
	c.setRows(rows)
}

// setState changes one disk's slot in every row.
func (c *cluster) setState(slot tlt.Slot) {
	slots := slices.Clone(c.latest().Table(tlt.Hot).Rows[0].Slots)
	slots[slices.IndexFunc(slots, func(s tlt.Slot) bool { return s.Disk == slot.Disk })] = slot
	c.setAll(slots...)
}

// bringBack has a disk that is away fill, and then makes it current.
func (c *cluster) bringBack(n *node) {
	n.silent.Store(false)
	c.setState(filling(n))
	since := c.latest().Epoch
	for tries := 0; ; tries++ {
		claims := n.beat.Load().Filled
		if len(claims) == tableRows && claims[0].Since == since {
			break
		}
		time.Sleep(20 * time.Millisecond)
		if tries == 5000 {
			c.t.Error("the disk does not fill")
			break
		}
	}
	c.setState(current(n))
}

// withBlob runs a test on three current disks, of which the first is the primary, and a blob that has some contents.
func withBlob(t *testing.T, contents string, test func(c *cluster, d []*node, blob *mutable.Blob)) {
	t.Helper()
	withDisks(t, 3, func(c *cluster, d []*node) {
		c.setAll(current(d[0]), current(d[1]), current(d[2]))
		blob, err := c.newClient().Create(c.t.Context(), blobGUID, tlt.Hot)
		must(c.t, err)
		c.wantOffset(blob, int64(len(contents)), 0)
		must(c.t, blob.WriteAppended(c.t.Context(), 0, []byte(contents)))
		test(c, d, blob)
	})
}

func (c *cluster) wantOffset(blob *mutable.Blob, bytes, want int64) {
	c.t.Helper()
	if got, err := blob.Extend(c.t.Context(), bytes); err != nil || got != want {
		c.t.Fatalf("extending by %d gave the offset %d and the error %v, want %d", bytes, got, err, want)
	}
}

func (c *cluster) wantContents(blob *mutable.Blob, want string) {
	c.t.Helper()
	buf := make([]byte, len(want)+1)
	if n, err := blob.ReadAt(c.t.Context(), buf, 0); err != nil || string(buf[:n]) != want {
		c.t.Fatalf("read %.40q with the error %v, want %.40q", buf[:n], err, want)
	}
}

// firstTract returns what the disk itself has of the blob's data.
func (n *node) firstTract() []byte {
	tract, err := n.FetchTract(n.t.Context(), model.DataID(blobGUID, tlt.Hot, 0), make([]byte, model.ChunkBytes))
	if err != nil {
		return nil
	}
	return tract.Data[0]
}

// reachOnly delivers writes to some disks alone, and loses their answers.
func reachOnly(disks ...*node) meddler {
	return func(l link, method string, deliver func() error) error {
		if method != "write" {
			return deliver()
		}
		if slices.Contains(disks, l.to) {
			_ = deliver() // Nobody hears how it went.
		}
		return errNoAnswer
	}
}

// giveUp runs a call that cannot finish, as a client that then dies.
func (c *cluster) giveUp(call func(context.Context) error) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Second)
	defer cancel()
	if call(ctx) == nil {
		c.t.Fatal("a call succeeded without its answers")
	}
	settle()
	c.meddle(nil)
}

func TestAnExtendIsAppliedOnceWhereverItsPrimaryDies(t *testing.T) {
	deaths := map[string]func(d []*node) meddler{
		"before preparing":    func([]*node) meddler { return reachOnly() },
		"with its successor":  func(d []*node) meddler { return reachOnly(d[1]) },
		"with the third disk": func(d []*node) meddler { return reachOnly(d[2]) },
		"with all prepared":   func(d []*node) meddler { return reachOnly(d[1], d[2]) },
		"after committing": func([]*node) meddler {
			return func(_ link, method string, deliver func() error) error {
				if err := deliver(); method != "apply" {
					return err
				}
				return errNoAnswer
			}
		},
	}
	for name, death := range deaths {
		for _, replaced := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", replaced: ", replaced), func(t *testing.T) {
				withBlob(t, "12345", func(c *cluster, d []*node, blob *mutable.Blob) {
					c.meddle(death(d))
					var offset int64
					outcome := make(chan error, 1)
					go func() {
						var err error
						offset, err = blob.Extend(c.t.Context(), 10)
						outcome <- err
					}()
					pass(time.Second)
					must(c.t, d[0].stop())
					c.meddle(nil)
					if replaced {
						c.setState(away(d[0]))
					} else {
						must(c.t, d[0].start())
					}
					must(c.t, <-outcome)
					if offset != 5 {
						c.t.Fatalf("the extend got the offset %d", offset)
					}
					c.wantOffset(c.open(), 100, 15)
					if replaced {
						must(c.t, d[0].start())
						c.bringBack(d[0])
					}
					c.wantOffset(c.open(), 1, 115)
				})
			})
		}
	}
}

func TestWhatWasOnlyPreparedDoesNotReturnWithItsDisk(t *testing.T) {
	withBlob(t, "12345", func(c *cluster, d []*node, blob *mutable.Blob) {
		c.meddle(reachOnly(d[2]))
		c.giveUp(func(ctx context.Context) error {
			_, err := blob.Extend(ctx, 10)
			return err
		})
		d[2].silent.Store(true)
		c.setState(away(d[2]))
		c.wantOffset(blob, 0, 5)
		c.bringBack(d[2])
		c.wantOffset(blob, 0, 5)
	})
}

func TestADiskThatIsCutOffServesNothingStale(t *testing.T) {
	withBlob(t, "old", func(c *cluster, d []*node, writer *mutable.Blob) {
		reader, sizer := c.open(), c.open()
		settle()
		d[0].uninformed.Store(true)
		c.setState(away(d[0]))
		settle()
		must(c.t, writer.WriteTract(c.t.Context(), 0, []byte("new")))
		c.wantOffset(writer, 1, 3)

		// The clients are on its side of the cut, and have its version of the row.
		c.meddle(func(l link, _ string, deliver func() error) error {
			if l.to != d[0] {
				return errNoAnswer
			}
			return deliver()
		})
		ctx, cancel := context.WithTimeout(c.t.Context(), time.Hour)
		defer cancel()
		_, err := reader.ReadAt(ctx, make([]byte, 3), 0)
		wantError(c.t, err, base.ErrUnavailable)
		_, err = sizer.Size(ctx)
		wantError(c.t, err, base.ErrUnavailable)
		c.meddle(nil)
		c.wantContents(reader, "new\x00")
	})
}

func TestReplicasConvergeAfterAWriterDies(t *testing.T) {
	for name, prompt := range map[string]func(c *cluster, d []*node){
		"by a read":    func(c *cluster, _ []*node) { c.wantContents(c.open(), "new") },
		"by the scrub": func(_ *cluster, d []*node) { d[0].scrubEvery(time.Minute); pass(3 * time.Minute) },
	} {
		t.Run(name, func(t *testing.T) {
			withBlob(t, "old", func(c *cluster, d []*node, blob *mutable.Blob) {
				c.meddle(reachOnly(d[2]))
				c.giveUp(func(ctx context.Context) error { return blob.WriteTract(ctx, 0, []byte("new")) })
				if got := string(d[0].firstTract()); got != "old" {
					c.t.Fatalf("a disk that the write did not reach has %q", got)
				}
				prompt(c, d)
				for i, n := range d {
					if got := string(n.firstTract()); got != "new" {
						c.t.Errorf("disk %d has %q", i, got)
					}
				}
			})
		})
	}
}

func TestAFillReplacesAnOlderWrite(t *testing.T) {
	withBlob(t, "old", func(c *cluster, d []*node, blob *mutable.Blob) {
		c.setState(away(d[1]))
		settle()
		must(c.t, blob.WriteTract(c.t.Context(), 0, []byte("new")))
		c.bringBack(d[1])
		if got := string(d[1].firstTract()); got != "new" {
			c.t.Fatalf("the disk is current, and has %q", got)
		}
	})
}

func TestTheScrubFreesOnlyTheTractsOfEndedLives(t *testing.T) {
	for _, reborn := range []bool{false, true} {
		t.Run(fmt.Sprint("reborn: ", reborn), func(t *testing.T) {
			withBlob(t, "old", func(c *cluster, d []*node, _ *mutable.Blob) {
				client := c.newClient()
				d[0].scrubEvery(time.Minute)
				pass(3 * time.Minute)
				if d[0].firstTract() == nil {
					c.t.Fatal("the scrub freed a live tract")
				}
				d[0].silent.Store(true)
				c.setState(away(d[0]))
				must(c.t, client.Delete(c.t.Context(), blobGUID))
				if reborn {
					blob, err := client.Create(c.t.Context(), blobGUID, tlt.Hot)
					must(c.t, err)
					c.wantOffset(blob, 3, 0)
				}
				c.bringBack(d[0])
				if reborn {
					c.wantContents(c.open(), "\x00\x00\x00")
				} else {
					_, err := client.Open(c.t.Context(), blobGUID)
					wantError(c.t, err, mutable.ErrNotExist)
				}
				pass(3 * time.Minute)
				if d[0].firstTract() != nil {
					c.t.Fatal("the orphan is still there")
				}
			})
		})
	}
}

func TestRotInAMutableTractIsMendedOrReported(t *testing.T) {
	contents := seeded.Bytes(1, 1000)
	withBlob(t, string(contents), func(c *cluster, d []*node, blob *mutable.Blob) {
		d[0].spoil(contents[:32])
		d[1].spoil(contents[:32])
		c.wantContents(blob, string(contents))
		d[0].scrubEvery(time.Minute)
		d[1].scrubEvery(time.Minute)
		pass(3 * time.Minute)
		if !bytes.Equal(d[0].firstTract(), contents) || !bytes.Equal(d[1].firstTract(), contents) {
			c.t.Fatal("the bad copies were not mended")
		}

		contents := seeded.Bytes(2, 1000)
		must(c.t, blob.WriteTract(c.t.Context(), 0, contents))
		for _, n := range d {
			n.spoil(contents[:32])
		}
		_, err := blob.ReadAt(c.t.Context(), make([]byte, 10), 0)
		wantError(c.t, err, mutable.ErrLost)
	})
}

func TestATractThatHasRottedStaysLostWhenItsRowMoves(t *testing.T) {
	contents := seeded.Bytes(1, 1000)
	withBlob(t, string(contents), func(c *cluster, d []*node, blob *mutable.Blob) {
		c.setState(away(d[2]))
		settle()
		must(c.t, blob.WriteTract(c.t.Context(), 0, []byte("the last write, which is about to rot")))
		d[0].spoil([]byte("about to rot"))
		d[1].spoil([]byte("about to rot"))
		c.bringBack(d[2])
		for _, n := range d[:2] {
			n.silent.Store(true)
		}
		_, err := blob.ReadAt(c.t.Context(), make([]byte, 10), 0)
		if err == nil {
			c.t.Fatal("the disk that filled serves other bytes in their place")
		}
		d[0].silent.Store(false)
		d[1].silent.Store(false)
		_, err = blob.ReadAt(c.t.Context(), make([]byte, 10), 0)
		wantError(c.t, err, mutable.ErrLost)
		must(c.t, blob.WriteTract(c.t.Context(), 0, contents))
		c.wantContents(blob, string(contents))
	})
}

func TestAFailedWriteThatRotsHidesNothing(t *testing.T) {
	withBlob(t, "acknowledged", func(c *cluster, d []*node, blob *mutable.Blob) {
		c.meddle(reachOnly(d[2]))
		c.giveUp(func(ctx context.Context) error { return blob.WriteTract(ctx, 0, []byte("cut short")) })
		d[2].spoil([]byte("cut short"))
		c.wantContents(blob, "acknowledged")
		if got := string(d[2].firstTract()); got != "acknowledged" {
			c.t.Fatalf("the disk has %q", got)
		}
	})
}
