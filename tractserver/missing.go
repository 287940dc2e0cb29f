package tractserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// A tract is missing when the disk should have a copy and can find no good one.
// That is stored in one of two ways:
//
//   - If the disk has nothing of the tract, it stores a marker, of kind
//     model.Ruined, under the tract's ID.
//   - If the disk has a damaged copy, the copy stays, since part of it is good
//     and the rest may be readable later. A named record lists it as damaged.

const (
	// The record of a damaged tract is named damagedPrefix plus the tract's ID.
	// Its value is the ID in JSON.
	damagedPrefix = "damaged/"
	// maxDamaged bounds those records. More would not lower health any further,
	// and `flatstore check` finds every damaged tract.
	maxDamaged = 4096
	// retryMissingAfter is the least pause between searches that find nothing.
	retryMissingAfter = 10 * time.Second
)

// A damageList is the in-memory list of the tracts that are recorded as
// damaged.
type damageList struct {
	load sync.Once
	mu   sync.Mutex
	ids  []model.TractID
}

// markMissing stores a marker in place of a tract that a fill cannot copy. The marker tells
// readers, later fills and the tract's former holders that it was not deleted.
func (s *diskServer) markMissing(lost model.TractInfo, options disk.WriteOptions) error {
	marker := mutableMarker(lost)
	if !lost.ID.Mutable() {
		// Servers of format 1 would copy a marker over a good tract, so none is
		// stored. In that format, former holders hand back all that their row
		// lacks.
		if s.rows.adopted.Load().Format < model.Format2 {
			return nil
		}
		marker = &model.Tract{TractInfo: model.TractInfo{ID: lost.ID, Kind: model.Ruined}}
		admit := options.Admit
		options.Admit = func() error {
			if s.disk.WouldReplace(lost.ID) {
				return base.ErrSuperseded
			}
			return admit()
		}
	}
	// These two mean that the tract itself has arrived meanwhile.
	if err := s.write(marker, options); err != nil && !errors.Is(err, base.ErrSuperseded) && !errors.Is(err, base.ErrConflict) {
		return fmt.Errorf("mark tract %s as missing: %w", lost.ID, err)
	}
	return nil
}

func (s *diskServer) noteLoss(id model.TractID, cause error) {
	s.lostTracts.Add(1)
	s.log.Error("a tract has no good copy; if it is of an object, `flatstore check` names that", zap.Stringer("tract", id), zap.Error(cause))
}

// lockDamaged returns the list, locked.
func (f *filler) lockDamaged() *damageList {
	list := &f.damaged
	list.load.Do(func() {
		for name, record := range f.disk.Records() {
			var id model.TractID
			if strings.HasPrefix(name, damagedPrefix) && json.Unmarshal(record, &id) == nil {
				list.ids = append(list.ids, id)
			}
		}
	})
	list.mu.Lock()
	return list
}

// setDamaged lists a tract as damaged beyond repair, or takes it off the list.
// It reports whether the list said otherwise before.
func (f *filler) setDamaged(id model.TractID, damaged bool) (changed bool) {
	list := f.lockDamaged()
	at, room := slices.Index(list.ids, id), len(list.ids) < maxDamaged
	if at >= 0 && !damaged {
		list.ids = slices.Delete(list.ids, at, at+1)
	} else if at < 0 && damaged && room {
		list.ids = append(list.ids, id)
	}
	list.mu.Unlock()
	changed = (at >= 0) != damaged
	if !changed || damaged && !room {
		return changed
	}
	var record []byte
	var err error
	if damaged {
		record, err = json.Marshal(id)
	}
	if err == nil {
		err = f.disk.SetRecords(map[string][]byte{damagedPrefix + id.String(): record})
	}
	if err != nil && f.disk.Failure() == nil {
		f.log.Warn("cannot record whether a tract is damaged", zap.Stringer("tract", id), zap.Error(err))
	}
	return true
}

// missing returns up to wire.MaxMissing of the missing tracts, chosen at
// random, and their total number.
func (f *filler) missing() (ids []model.TractID, total int) {
	ids, total = f.disk.Markers(wire.MaxMissing)
	list := f.lockDamaged()
	ids, total = append(ids, list.ids...), total+len(list.ids)
	list.mu.Unlock()
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids[:min(len(ids), wire.MaxMissing)], total
}

// retryMissing keeps looking for good copies of missing tracts, and rewrites
// those that the device has failed to read. It does not pause while it is
// recovering tracts.
func (f *filler) retryMissing(ctx context.Context) {
	for pause := retryMissingAfter; clock.Sleep(ctx, pause) == nil; {
		began := time.Now()
		ids, before := f.missing()
		for _, id := range append(ids, f.disk.Unreadable()...) {
			if err := f.repairTract(ctx, id); err != nil {
				f.log.Debug("a tract cannot be repaired yet", zap.Stringer("tract", id), zap.Error(err))
			}
		}
		pause = retryMissingAfter + restFactor*time.Since(began)
		if _, after := f.missing(); after < before {
			pause = 0
		}
	}
}
