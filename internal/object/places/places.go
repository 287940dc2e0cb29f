// Package places translates between the catalog's names for what the disks hold
// and the blob client's. Neither of those imports the other.
package places

import (
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// Blob returns the blob that a place is.
func Blob(place catalog.Place) writeonce.Blob {
	return writeonce.Blob{GUID: writeonce.GUID(place.ID), Table: writeonce.TableID(place.Table), Size: place.Size}
}

// Of returns the place that a blob is.
func Of(blob writeonce.Blob) catalog.Place {
	return catalog.Place{ID: catalog.BlobID(blob.GUID), Table: uint16(blob.Table), Size: blob.Size}
}

// Guard returns the guard that is made of one or two places, or nil for none.
func Guard(places []catalog.Place) *writeonce.SiteRedundancy {
	if len(places) == 0 {
		return nil
	}
	guard := new(writeonce.SiteRedundancy)
	for i, place := range places {
		guard[i] = Blob(place)
	}
	return guard
}

// A Piece is a volume or a part of its guard, with the rest of them as its own guard.
type Piece struct {
	catalog.Place
	Redundancy *writeonce.SiteRedundancy
}

// Pieces returns a volume and then the places of its guard. The XOR of them all is
// zero, so any one is the XOR of the rest.
func Pieces(volume catalog.Place, guard catalog.SiteRedundancy) []Piece {
	all := append([]catalog.Place{volume}, guard.Places()...)
	pieces := make([]Piece, len(all))
	for i, place := range all {
		pieces[i] = Piece{place, Guard(append(all[:i:i], all[i+1:]...))}
	}
	return pieces
}
