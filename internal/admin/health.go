package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// Health is ok only if uploads are accepted, every metaserver is caught up, nothing is
// known to be lost, and no job is stuck. Whatever lowers it says why, and what to do.

// note adds a note, and leaves health as it is.
func (s *Status) note(format string, args ...any) {
	s.Notes = append(s.Notes, fmt.Sprintf(format, args...))
}

// degrade adds a note, and lowers health from ok to degraded.
func (s *Status) degrade(format string, args ...any) {
	if s.Health == HealthOK {
		s.Health = HealthDegraded
	}
	s.note(format, args...)
}

func (s *Status) addConcerns(concerns []wire.Concern) {
	for _, concern := range concerns {
		if concern.Degraded {
			s.degrade("%s", concern.Text)
		} else {
			s.note("%s", concern.Text)
		}
	}
}

func (s *Status) addMetaservers(overview *wire.Overview) {
	s.Leader, s.Metaservers = overview.Leader, overview.Metaservers
	s.SilentMetaservers = append(s.SilentMetaservers, overview.Silent...)
	for _, address := range overview.Silent {
		s.degrade("the metaserver at %s does not answer: start it, replace it with an empty one at that address, or run `flatstore meta remove %[1]s`. Stop no other until then", address)
	}
}

// noteUnreachable tells of a partition that the metaservers cannot see. They keep such disks in their rows, so uploads through this gateway fail.
func (s *Status) noteUnreachable(disks []wire.DiskReport) {
	var addresses []string
	for _, disk := range disks {
		// A disk of this process has no address, and no network in between.
		if disk.Address != "" && !slices.Contains(addresses, disk.Address) {
			addresses = append(addresses, disk.Address)
		}
	}
	if len(addresses) > 0 {
		s.degrade("this gateway cannot reach the disks at %s, which the metaservers count on, so some of its uploads fail: "+
			"check the network and the firewall between them", strings.Join(addresses, ", "))
	}
}

// noteRepair explains rows that lack a copy. It needs the rows and the disks to have been added.
func (s *Status) noteRepair() {
	if s.RowsDegraded == 0 {
		return
	}
	states := map[wire.DiskState]int{}
	for _, disk := range s.Disks {
		states[wire.DiskState(disk.State)]++
	}
	lack := english.Plural(s.RowsDegraded, "row lacks", "rows lack")
	switch working := states[wire.DiskUp] + states[wire.DiskDraining]; {
	case states[wire.DiskAway]+states[wire.DiskFailed] == 0 && (s.Repair.BytesLeft > 0 || states[wire.DiskLost] == 0):
		s.note("%s a copy, and %s being repaired: take no disk out until health is ok", lack, english.PluralWord(s.RowsDegraded, "is", "are"))
	case working < s.widestTable:
		s.note("%s a copy, and %s too few to repair %s: bring a disk back, or add one",
			lack, english.Plural(working, "working disk is", "working disks are"), english.PluralWord(s.RowsDegraded, "it", "them all"))
	case states[wire.DiskLost] > 0 && s.Repair.BytesLeft == 0:
		// Copies and shards must stay apart, so a disk on another host or site may be no use.
		s.note("%s a copy, and nothing is being copied: bring back any disk that is out, or add one where a lost disk was", lack)
	default:
		s.note("%s a copy, until %s disks are back or the others have taken their place: take no other disk out until health is ok",
			lack, english.PluralWord(s.RowsDegraded, "its", "their"))
	}
}

// noteMissingData lowers health if a disk reports tracts with no good copy. Tracts that nothing refers to any
// more do not count: the collector or the sweeper will delete the disk's record of them.
func (s *Server) noteMissingData(ctx context.Context, status *Status, overview *wire.Overview) error {
	var places []catalog.Place
	mutable, unlisted := false, false
	for _, disk := range overview.Disks {
		unlisted = unlisted || disk.Usage.MissingTracts > wire.MaxMissing
		for _, id := range disk.Missing {
			mutable = mutable || id.Mutable()
			if !id.Mutable() {
				places = append(places, catalog.Place{ID: catalog.BlobID(id.Blob), Table: uint16(id.Table)})
			}
		}
	}
	needed, err := s.config.Catalog.AnyInUse(ctx, places)
	status.DataMissing = needed || mutable || unlisted
	if status.DataMissing {
		status.degrade("some data has no good copy on any disk that answers. " +
			"First check the cables and the kernel's log for disks that fail reads, and bring back any disk that is away: the data may be intact there. " +
			"Then run `flatstore check`, and upload again or delete only what it names as lost")
	}
	return err
}
