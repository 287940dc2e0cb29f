package admin

import (
	"github.com/dustin/go-humanize/english"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// addBlobTable adds a table of mutable blobs. Such a table can make health degraded but never unavailable: S3
// does not use it, and a user who asks for one copy accepts that the blob is down while its disk is.
func (s *Status) addBlobTable(table *tlt.Table, reports map[tlt.DiskID]wire.DiskReport, disks int) {
	var own Status
	for _, row := range table.Rows {
		own.addRow(row, table, reports)
	}
	s.Rows, s.RowsDegraded, s.RowsMoving = s.Rows+len(table.Rows), s.RowsDegraded+own.RowsDegraded, s.RowsMoving+own.RowsMoving
	s.BlobTables = append(s.BlobTables, BlobTable{
		Replicas: table.Width, Rows: len(table.Rows),
		RowsDegraded: own.RowsDegraded, RowsUnwritable: own.RowsUnwritable, RowsUnreadable: own.RowsUnreadable,
	})
	switch {
	case own.RowsUnreadable > 0:
		s.note("%s for %d-copy blobs cannot be read: bring a disk back, or give it up with `flatstore disk lost`; S3 does not use them",
			english.Plural(own.RowsUnreadable, "row", ""), table.Width)
	case own.RowsUnwritable > 0:
		s.note("%s for %d-copy blobs %s no writes until a disk is back or replaced",
			english.Plural(own.RowsUnwritable, "row", ""), table.Width, english.PluralWord(own.RowsUnwritable, "takes", "take"))
	}
	if disks < table.Width {
		s.note("the table for %d-copy blobs has only %s: add one", table.Width, english.Plural(disks, "disk", ""))
	}
}
