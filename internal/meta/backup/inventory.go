package backup

import (
	"slices"

	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// A snapshot is due once the log since the last snapshot is as large as that
// snapshot, so the cost of snapshots per commit is constant. The other limits
// bound what a restore must list and read.
const (
	minLogBytes  = 1 << 20
	maxLogTracts = 1 << 18
	maxStreams   = 256
)

// An inventory lists the backup's streams. Every tract is recorded in it before
// being written, so no tract is ever leaked. It is a record of package codec:
//
//	1 whole, 2 reached, 3 losses, 4 stream (repeated): 1 name, 2 tracts, 3 bytes, 4 last, 5 complete
type inventory struct {
	// Shipped is stored under its own key.
	kv.Shipped
	// whole means that the backup can be restored: a complete snapshot, and the
	// log after it, reach Index.
	whole bool
	// reached is the revision at Index.
	reached kv.Revision
	// losses is lossesIn of the layout when the last snapshot began.
	losses uint64
	// streams are in the order in which they began.
	streams []stream
}

type stream struct {
	name name
	// tracts is an upper bound on the stream's tracts, and bytes is the space
	// that it is known to take.
	tracts int
	bytes  int64
	// last is the index that a run of the log has reached.
	last uint64
	// complete is set once a snapshot has been written to its end.
	complete bool
}

func (v *inventory) find(n name) *stream {
	return &v.streams[slices.IndexFunc(v.streams, func(s stream) bool { return s.name == n })]
}

// snapshots returns those that are complete, the newest first.
func (v *inventory) snapshots() (complete []stream) {
	for _, s := range slices.Backward(v.streams) {
		if s.complete {
			complete = append(complete, s)
		}
	}
	return complete
}

func (v *inventory) snapshotDue(losses uint64) bool {
	if !v.whole || v.losses != losses || len(v.streams) > maxStreams {
		return true
	}
	newest := v.snapshots()[0]
	var log stream
	for _, s := range v.streams {
		if s.last > newest.name.index() {
			log.bytes, log.tracts = log.bytes+s.bytes, log.tracts+s.tracts
		}
	}
	return log.bytes >= max(newest.bytes, minLogBytes) || log.tracts >= maxLogTracts
}

// keep keeps the given number of the newest complete snapshots, and removes the
// streams that only older ones need.
func (v *inventory) keep(snapshots int) {
	complete := v.snapshots()
	if len(complete) == 0 {
		return
	}
	oldest := complete[min(snapshots, len(complete))-1].name
	v.streams = slices.DeleteFunc(v.streams, func(s stream) bool {
		return s.name.incarnation() < oldest.incarnation() || (s.name.index() < oldest.index() && s.last <= oldest.index())
	})
}

// dropUnfinished removes the streams of an incarnation that were begun and
// never became part of the backup.
func (v *inventory) dropUnfinished(incarnation model.Incarnation) {
	v.streams = slices.DeleteFunc(v.streams, func(s stream) bool {
		return s.name.incarnation() == incarnation && !s.complete && s.last == 0
	})
}

// markLogBroken records that the log cannot be continued, so that a new snapshot is
// needed. Safe stays, since the existing streams can still restore that
// revision.
func (v *inventory) markLogBroken() { v.whole, v.Index = false, 0 }

func (v *inventory) encode() []byte {
	e := codec.NewEncoder(formatVersion)
	e.Bool(1, v.whole)
	e.Uint(2, uint64(v.reached))
	e.Uint(3, v.losses)
	for _, s := range v.streams {
		e.Group(4, func() {
			e.ID(1, s.name)
			e.Int(2, int64(s.tracts))
			e.Int(3, s.bytes)
			e.Uint(4, s.last)
			e.Bool(5, s.complete)
		})
	}
	return e.Record()
}

func decodeInventory(mark, entry kv.Entry) (v inventory, err error) {
	v.Shipped, err = kv.DecodeShipped(mark)
	if err != nil || !entry.Exists() {
		return v, err
	}
	d := codec.NewDecoder(entry.Value, formatVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			v.whole = d.Bool()
		case 2:
			v.reached = kv.Revision(d.Uint())
		case 3:
			v.losses = d.Uint()
		case 4:
			v.streams = append(v.streams, decodeStream(&d))
		default:
			d.Unknown()
		}
	}
	return v, d.Err()
}

func decodeStream(d *codec.Decoder) (s stream) {
	d.Group(func() {
		switch d.Field() {
		case 1:
			s.name = d.ID()
		case 2:
			s.tracts = int(d.Int())
		case 3:
			s.bytes = d.Int()
		case 4:
			s.last = d.Uint()
		case 5:
			s.complete = d.Bool()
		default:
			d.Unknown()
		}
	})
	return s
}
