package tractserver

import (
	"encoding/binary"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// A disk that is damaged, or an older copy of itself, is refilled. But it stays current in a row that
// has no better copy, and nobody knows what it lacks there until a check has asked the catalog.
// doubtRecord holds the epoch at which that last happened, in 8 bytes, big-endian.
const doubtRecord = "doubt"

func (s *diskServer) loadDoubt() {
	if record := s.disk.Records()[doubtRecord]; len(record) == 8 {
		s.rows.doubtedSince.Store(binary.BigEndian.Uint64(record))
	}
}

// noteDoubt is for the layout that has answered the disk's damage.
func (s *diskServer) noteDoubt(layout *model.Layout) error {
	stayed := func(row tlt.Row) bool {
		slot, ok := row.Slot(s.id)
		return ok && slot.State == tlt.Current
	}
	if !slices.ContainsFunc(layout.Tables, func(table *tlt.Table) bool { return slices.ContainsFunc(table.Rows, stayed) }) {
		return nil
	}
	s.rows.doubtedSince.Store(uint64(layout.Epoch))
	return s.disk.SetRecords(map[string][]byte{doubtRecord: binary.BigEndian.AppendUint64(nil, uint64(layout.Epoch))})
}
