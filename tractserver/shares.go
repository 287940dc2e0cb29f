package tractserver

import (
	"fmt"
	"maps"

	"github.com/flatstore/flatstore/internal/wire"
	"github.com/flatstore/flatstore/tlt"
)

// shares are the disk's own rows of each table. They are never changed in place.
type shares map[tlt.TableID]*tlt.Share

func (s shares) checkVersion(id wire.TractID, version tlt.Epoch) error {
	if share := s[id.Table]; share != nil {
		row, ok := share.Rows[tlt.RowOf(id.Blob, int64(id.Tract), share.Length)]
		if ok && row.Version == version {
			return nil
		}
	}
	return fmt.Errorf("tract %s at version %d: %w", id, version, wire.ErrStaleRow)
}

func (s *Server) loadShares() error {
	loaded := shares{}
	for name, record := range s.disk.Records() {
		share := new(tlt.Share)
		if err := share.UnmarshalBinary(record); err != nil {
			return fmt.Errorf("record %q: %w", name, err)
		}
		loaded[share.Table] = share
	}
	s.shares.Store(&loaded)
	return nil
}

// Adopt stores the disk's rows of a table durably, unless it has them or newer
// ones. Calls must not overlap.
func (s *Server) Adopt(share *tlt.Share) error {
	next := maps.Clone(*s.shares.Load())
	if have := next[share.Table]; have != nil && have.Epoch >= share.Epoch {
		return nil
	}
	record, err := share.MarshalBinary()
	if err == nil {
		err = s.disk.SetRecords(map[string][]byte{fmt.Sprintf("rows/%d", share.Table): record})
	}
	if err != nil {
		return fmt.Errorf("store the disk's rows: %w", err)
	}
	next[share.Table] = share
	s.shares.Store(&next)
	return nil
}
