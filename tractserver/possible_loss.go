package tractserver

import (
	"encoding/binary"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// possibleLossRecord names the record that says that the disk may have lost the only
// copy of a tract.
//
// A disk that is damaged, or is an older copy of itself, is refilled from its
// peers. But in a row with no other current slot it stays current, and nobody
// knows what it lacks there until `flatstore check` has compared it with the
// catalog. The record holds the epoch at which that last happened, in 8 bytes,
// big-endian.
const possibleLossRecord = "doubt"

func (s *diskServer) loadPossibleLoss() {
	if record := s.disk.Records()[possibleLossRecord]; len(record) == 8 {
		s.rows.possibleLossEpoch.Store(binary.BigEndian.Uint64(record))
	}
}

// notePossibleLoss writes possibleLossRecord if the disk is still current in any row of
// layout, which is the layout that set its slots to refill.
func (s *diskServer) notePossibleLoss(layout *model.Layout) error {
	stayed := func(row tlt.Row) bool {
		slot, ok := row.Slot(s.id)
		return ok && slot.State == tlt.Current
	}
	if !slices.ContainsFunc(layout.Tables, func(table *tlt.Table) bool { return slices.ContainsFunc(table.Rows, stayed) }) {
		return nil
	}
	s.rows.possibleLossEpoch.Store(uint64(layout.Epoch))
	return s.disk.SetRecords(map[string][]byte{possibleLossRecord: binary.BigEndian.AppendUint64(nil, uint64(layout.Epoch))})
}
