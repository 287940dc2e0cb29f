package index

import (
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// maxUnreadable bounds the failed reads that are remembered. The scrub finds the rest.
const maxUnreadable = 64

// A tractSet is ready to use when nil.
type tractSet map[model.TractID]struct{}

func (s *tractSet) add(id model.TractID) {
	if *s == nil {
		*s = tractSet{}
	}
	(*s)[id] = struct{}{}
}

// some returns up to limit tracts. Go's map order varies the choice.
func (s tractSet) some(limit int) (ids []model.TractID) {
	for id := range s {
		if len(ids) == limit {
			break
		}
		ids = append(ids, id)
	}
	return ids
}

// Markers returns up to limit of the markers for lost tracts (kind model.Ruined),
// chosen at random, and their total number.
func (x *Index) Markers(limit int) (ids []model.TractID, total int) {
	return x.markers.some(limit), len(x.markers)
}

// SetUnreadable records, in memory only, whether a read of a tract has failed.
func (x *Index) SetUnreadable(id model.TractID, unreadable bool) {
	if !unreadable {
		delete(x.unreadable, id)
	} else if len(x.unreadable) < maxUnreadable {
		x.unreadable.add(id)
	}
}

// Unreadable returns the tracts that SetUnreadable has noted.
func (x *Index) Unreadable() []model.TractID { return x.unreadable.some(maxUnreadable) }
