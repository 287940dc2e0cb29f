package disk

import (
	"cmp"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// claimBlocks returns, in order, the blocks of the journal and of all tracts.
//
// If journal damage loses a delete, the deleted tract comes back, and claims
// blocks that may have a new owner. Deleting it again would free those live
// blocks. So such a tract is evicted from the index, as is a tract that lies
// beyond the end of the device.
func (d *Disk) claimBlocks(journal []format.Extent, end int64) (taken []format.Extent, evicted int) {
	taken, sound := d.takenBlocks(journal, end)
	if sound {
		return taken, 0
	}
	evictions := d.findEvictions(journal, end)
	for id := range evictions {
		d.index.Apply(&format.Record{Type: format.Delete, Tract: tractNamed(id)}, 0)
	}
	taken, _ = d.takenBlocks(journal, end)
	return taken, len(evictions)
}

func tractNamed(id model.TractID) format.Tract {
	return format.Tract{TractInfo: model.TractInfo{ID: id}}
}

func (d *Disk) takenBlocks(journal []format.Extent, end int64) (taken []format.Extent, sound bool) {
	packed := make([]uint64, 0, d.index.Tracts())
	for t := range d.index.All() {
		for i := range t.ExtentCount() {
			packed = append(packed, format.Pack(t.Extent(i)))
		}
	}
	slices.Sort(packed)
	for _, p := range packed {
		taken = format.Join(taken, format.Unpack(p))
	}
	sound = len(taken) == 0 || taken[len(taken)-1].End() <= end
	taken = format.Sorted(append(taken, journal...))
	for i := 1; i < len(taken); i++ {
		sound = sound && taken[i-1].End() <= taken[i].Start
	}
	return taken, sound
}

type claim struct {
	format.Extent
	id model.TractID
	// rank is higher for a later record. The journal outranks every tract.
	rank uint32
}

// findEvictions returns the tracts to evict. Of two that claim a block, it picks
// the one with the earlier record, since a block is reused only after its owner
// was deleted.
func (d *Disk) findEvictions(journal []format.Extent, end int64) map[model.TractID]bool {
	evictions := map[model.TractID]bool{}
	var claims []claim
	for _, e := range journal {
		claims = append(claims, claim{Extent: e, rank: format.MaxJournalBlocks + 1})
	}
	tail := uint32(d.committer.journal.Tail())
	for t, logged := range d.index.All() {
		for i := range t.ExtentCount() {
			if e := t.Extent(i); e.End() > end {
				evictions[t.ID] = true
			} else {
				claims = append(claims, claim{e, t.ID, logged - tail})
			}
		}
	}
	slices.SortFunc(claims, func(a, b claim) int { return cmp.Compare(a.Start, b.Start) })
	var holder claim
	for _, next := range claims {
		switch {
		case next.Start >= holder.End():
			holder = next
		case next.rank > holder.rank:
			evictions[holder.id], holder = true, next
		default:
			evictions[next.id] = true
		}
	}
	return evictions
}
