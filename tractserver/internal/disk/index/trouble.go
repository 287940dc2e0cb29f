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

// some begins at a random place, as every walk of a map does.
func (s tractSet) some(limit int) (ids []model.TractID) {
	for id := range s {
		if len(ids) == limit {
			break
		}
		ids = append(ids, id)
	}
	return ids
}

// Ruins returns some tracts of kind model.Ruined, and how many there are. If
// that is more than limit, each call chooses afresh.
func (x *Index) Ruins(limit int) (ids []model.TractID, total int) {
	return x.ruins.some(limit), len(x.ruins)
}

// SetUnreadable notes that a read of a tract has failed, or withdraws that. It is not stored.
func (x *Index) SetUnreadable(id model.TractID, unreadable bool) {
	if !unreadable {
		delete(x.unreadable, id)
	} else if len(x.unreadable) < maxUnreadable {
		x.unreadable.add(id)
	}
}

// Unreadable returns the tracts that SetUnreadable has noted.
func (x *Index) Unreadable() []model.TractID { return x.unreadable.some(maxUnreadable) }
