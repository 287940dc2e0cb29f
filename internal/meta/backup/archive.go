package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
)

// ErrNoBackup means that the disks have no snapshot that can be read to its end.
var ErrNoBackup = errors.New("the disks hold no complete snapshot of the catalog")

// An Archive is a backup as it is found on the disks. The zero value is empty.
type Archive struct {
	// SkipUnreadable, if set before Add, treats a tract as lost if its devices
	// fail to read it. Otherwise that is an error, since the fault may be
	// temporary.
	SkipUnreadable bool

	streams map[name]*foundStream
}

// A foundStream is a stream as it was found on the disks: which disks hold each of
// its tracts.
type foundStream struct {
	name    name
	holders map[int][]wire.RestoreSource
	// end is one more than the highest tract number, and longest is the length of
	// the longest tract.
	end, longest   int
	skipUnreadable bool
}

// Add takes in the tracts that one disk has.
func (a *Archive) Add(disk wire.RestoreSource, tracts []model.TractInfo) {
	if a.streams == nil {
		a.streams = map[name]*foundStream{}
	}
	for _, tract := range tracts {
		n, number := name(tract.ID.Blob), int(tract.ID.Tract)
		if a.streams[n] == nil {
			a.streams[n] = &foundStream{name: n, holders: map[int][]wire.RestoreSource{}, skipUnreadable: a.SkipUnreadable}
		}
		f := a.streams[n]
		f.holders[number], f.end, f.longest = append(f.holders[number], disk), max(f.end, number+1), max(f.longest, tract.Length)
	}
}

// oldestFirst returns the snapshots, or the runs of the log.
func (a *Archive) oldestFirst(snapshots bool) []*foundStream {
	streams := slices.DeleteFunc(slices.Collect(maps.Values(a.streams)), func(f *foundStream) bool { return f.name.isSnapshot() != snapshots })
	slices.SortFunc(streams, func(a, b *foundStream) int { return bytes.Compare(a.name[:], b.name[:]) })
	return streams
}

// Incarnation returns the latest incarnation that wrote any stream.
func (a *Archive) Incarnation() (latest model.Incarnation) {
	for n := range a.streams {
		latest = max(latest, n.incarnation())
	}
	return latest
}

// An Outcome says how much of a store was restored.
type Outcome struct {
	// CutOff is a time such that every commit that returned before it was
	// restored.
	CutOff time.Time
	// Gap, if not nil, says why some later commits that the backup once had are
	// missing. Data that those commits deleted may have been freed, though the
	// restored catalog refers to it.
	Gap error
}

// Restore loads the newest complete snapshot into an empty builder, and replays
// the log after it.
func (a *Archive) Restore(ctx context.Context, into *raftkv.Builder) (outcome Outcome, err error) {
	base, cuts, err := a.loadSnapshot(ctx, into)
	if err != nil {
		return outcome, err
	}
	var needed kv.Revision
	for _, run := range a.oldestFirst(false) {
		if run.name.incarnation() < base.incarnation() {
			continue
		}
		last, err := run.fetch(ctx, run.end-1)
		if err != nil && !isDamage(err) {
			return outcome, err
		}
		needed = max(needed, last.safe)
		before := into.Point()
		if useless := err == nil && last.index != 0 && last.index <= before.Index; useless || run.name.incarnation() > base.incarnation() {
			continue
		}
		in := &reader{ctx: ctx, stream: run}
		err = into.Replay(in)
		switch {
		case err != nil && !isDamage(err):
			return outcome, err
		case err != nil || into.Point() != before:
			// A later run may have what was damaged in this one.
			outcome.Gap = err
		}
		cuts = append(cuts, in.cuts...)
	}
	at := into.Point()
	for _, c := range cuts {
		if c.index <= at.Index && c.time.After(outcome.CutOff) {
			outcome.CutOff = c.time
		}
	}
	if outcome.Gap == nil && at.Revision < needed {
		outcome.Gap = errors.New("part of the log is on none of the disks")
	}
	return outcome, ctx.Err()
}

func (a *Archive) loadSnapshot(ctx context.Context, into *raftkv.Builder) (name, []cut, error) {
	for _, snapshot := range slices.Backward(a.oldestFirst(true)) {
		in := &reader{ctx: ctx, stream: snapshot}
		err := into.Load(in)
		if unfinished := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF); !unfinished && !isDamage(err) {
			return snapshot.name, in.cuts, err
		}
	}
	return name{}, nil, ErrNoBackup
}

func isDamage(err error) bool { return errors.Is(err, base.ErrCorrupt) }

// HandOver records the archive's streams in a restored store's inventory, so
// that the store frees them once it has a snapshot of its own. Until then,
// nothing that is deleted after the revision safe is freed.
func (a *Archive) HandOver(ctx context.Context, store kv.Store, safe kv.Revision) error {
	stored, err := openInventory(ctx, store)
	if err != nil {
		return err
	}
	return stored.update(ctx, func(v *inventory) {
		*v = inventory{Shipped: kv.Shipped{Safe: safe}}
		for _, f := range a.streams {
			v.streams = append(v.streams, stream{name: f.name, tracts: f.end + aheadTracts})
		}
	})
}

// fetch reads a tract from any of its disks. Its error wraps base.ErrCorrupt only if all have a bad copy.
func (f *foundStream) fetch(ctx context.Context, number int) (piece, error) {
	var damage, noAnswer error
	for _, disk := range f.holders[number] {
		tract, err := disk.FetchTract(ctx, f.name.tract(number), make([]byte, f.longest))
		switch {
		case err == nil:
			p, err := decodePiece(tract.Data[0])
			if err != nil {
				return piece{}, fmt.Errorf("tract %s of the backup: %w", tract.ID, err)
			}
			return p, nil
		case isDamage(err):
			damage = err
		case f.skipUnreadable && errors.Is(err, base.ErrUnreadable):
			damage = fmt.Errorf("%w: %w", base.ErrCorrupt, err)
		default:
			noAnswer = err
		}
	}
	if noAnswer != nil {
		return piece{}, fmt.Errorf("read the backup: %w", noAnswer)
	}
	return piece{}, fmt.Errorf("part of the backup has no good copy: %w", damage)
}

// A reader reads a stream as far as its first tract that no disk has.
type reader struct {
	ctx    context.Context
	stream *foundStream
	next   int
	unread []byte
	cuts   []cut
}

func (r *reader) Read(buf []byte) (int, error) {
	for len(r.unread) == 0 {
		if err := r.ctx.Err(); err != nil {
			return 0, err
		}
		if len(r.stream.holders[r.next]) == 0 {
			return 0, io.EOF
		}
		p, err := r.stream.fetch(r.ctx, r.next)
		if err != nil {
			return 0, err
		}
		r.next, r.unread = r.next+1, p.data
		if p.index != 0 {
			r.cuts = append(r.cuts, p.cut)
		}
	}
	n := copy(buf, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
