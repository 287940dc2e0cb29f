package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

const (
	checkBookmarks = "check/"
	// bookmarkInterval is the most work that a check repeats after a gateway crashes. lastBookmarkTimeout is the
	// longest that saving the last bookmark delays a shutdown.
	bookmarkInterval, lastBookmarkTimeout = 5 * time.Second, 2 * time.Second
	// bookmarkMaxAge lets a check be resumed after a weekend. Older results are too stale to build on.
	bookmarkMaxAge = 3 * 24 * time.Hour
	// keptProblemBytes bounds the problems stored in a checkpoint. Losses have this much room, and the other
	// problems as much again.
	keptProblemBytes = 64 << 10
)

// The stages of a check, in order. The numbers are stored.
const (
	checkingBackup  = 0
	checkingObjects = 1
	checkingMutable = 2
)

// A checkpoint is what a check needs to resume. It is kept in the catalog as JSON, so any gateway can resume
// it, and its field names must not change.
type checkpoint struct {
	Began, Saved time.Time
	// Losses is the layout's lossFingerprint when the check began.
	Losses uint64

	Stage   int
	Objects objects.Position
	Mutable mutable.Position

	Totals CheckSummary
	// Problems are the first of those found, and Omitted counts the rest.
	Problems               []AnyProblem
	Omitted                int64
	LossBytes, LesserBytes int
}

// keep adds a problem, if there is room for its kind.
func (c *checkpoint) keep(found AnyProblem, verdict Verdict) {
	spent := &c.LesserBytes
	if verdict == Lost {
		spent = &c.LossBytes
	}
	if *spent >= keptProblemBytes {
		c.Omitted++
		return
	}
	encoded, _ := json.Marshal(found) // It is only text and numbers.
	c.Problems, *spent = append(c.Problems, found), *spent+len(encoded)
}

// lossFingerprint returns a number that changes with a restore, and when a disk is given up or found damaged.
// After such a change, what a check had found intact may no longer be, so the check starts again.
func lossFingerprint(layout *model.Layout) uint64 {
	losses := model.IncarnationOf(layout.Epoch).First()
	for _, member := range layout.Disks {
		losses += uint64(member.Refilled)
		if member.Phase == model.Lost {
			losses += uint64(member.ID)
		}
	}
	return losses
}

// A bookmark is the place in the catalog for the checkpoint of checks with the same options.
// It only saves time, so a catalog that takes no commits does not fail a check.
type bookmark struct {
	catalog *catalog.Catalog
	log     *zap.Logger
	name    string
	// mayExist is false if the bookmark was never saved. A short check then writes nothing to the catalog.
	mayExist bool
}

// openBookmark returns the run's bookmark, and the checkpoint to begin from. It removes the bookmarks that are stale.
func (r *checkRun) openBookmark(ctx context.Context) (*bookmark, checkpoint, error) {
	layout, err := r.config.Cluster.Refresh(ctx)
	if err != nil {
		return nil, checkpoint{}, err
	}
	stored, err := r.config.Catalog.Bookmarks(ctx)
	if err != nil {
		return nil, checkpoint{}, err
	}
	open := func(name string) *bookmark { return &bookmark{r.config.Catalog, r.log, name, stored[name] != nil} }
	o := r.options
	own := open(fmt.Sprintf("%srepair=%t,quick=%t,disk=%s,bucket=%s", checkBookmarks, o.Repair, o.Quick, o.Disk, o.Bucket))
	from := checkpoint{Began: time.Now().UTC().Truncate(time.Second), Losses: lossFingerprint(layout)}
	for name, value := range stored {
		if !strings.HasPrefix(name, checkBookmarks) {
			continue
		}
		var earlier checkpoint
		err := json.Unmarshal(value, &earlier)
		switch {
		case err != nil || earlier.Losses != from.Losses || time.Since(earlier.Saved).Abs() > bookmarkMaxAge:
			open(name).remove(ctx)
		case name == own.name && o.Resume:
			from = earlier
			from.Totals.Resumed = &Resumption{Began: earlier.Began, Omitted: earlier.Omitted}
		}
	}
	return own, from, nil
}

func (b *bookmark) save(ctx context.Context, at checkpoint) {
	at.Saved, b.mayExist = time.Now(), true
	value, err := json.Marshal(at)
	if err == nil {
		err = b.catalog.SetBookmark(ctx, b.name, value)
	}
	if err != nil && ctx.Err() == nil {
		b.log.Warn("cannot record how far a check has come", zap.Error(err))
	}
}

func (b *bookmark) remove(ctx context.Context) {
	if !b.mayExist {
		return
	}
	if err := b.catalog.SetBookmark(ctx, b.name, nil); err != nil {
		b.log.Warn("cannot record that a check is over, so the next may resume it", zap.Error(err))
	}
}
