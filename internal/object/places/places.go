// Package places converts between catalog.Place and writeonce.Blob, which describe the
// same stored bytes. It exists because neither of those packages imports the other.
package places

import (
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// Blob converts a place to a blob.
func Blob(place catalog.Place) writeonce.Blob {
	return writeonce.Blob{GUID: writeonce.GUID(place.ID), Table: writeonce.TableID(place.Table), Size: place.Size}
}

// Of converts a blob to a place.
func Of(blob writeonce.Blob) catalog.Place {
	return catalog.Place{ID: catalog.BlobID(blob.GUID), Table: uint16(blob.Table), Size: blob.Size}
}

// Redundancy describes the one or two places in other sites from which a volume
// can be rebuilt. It returns nil for none.
func Redundancy(places []catalog.Place) *writeonce.SiteRedundancy {
	if len(places) == 0 {
		return nil
	}
	guard := new(writeonce.SiteRedundancy)
	for i, place := range places {
		guard[i] = Blob(place)
	}
	return guard
}

// A Piece is one place of a volume or of its redundancy, with the other places, from which it can be rebuilt.
type Piece struct {
	catalog.Place
	Redundancy *writeonce.SiteRedundancy
}

// Pieces returns a volume and then the places of its redundancy. The XOR of them
// all is zero, so any one is the XOR of the rest.
func Pieces(volume catalog.Place, guard catalog.SiteRedundancy) []Piece {
	all := append([]catalog.Place{volume}, guard.Places()...)
	pieces := make([]Piece, len(all))
	for i, place := range all {
		pieces[i] = Piece{place, Redundancy(append(all[:i:i], all[i+1:]...))}
	}
	return pieces
}
