package catalog

import (
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// An object's summary comes first, in fields below firstDetailField, so that a
// listing can stop reading there.
const firstDetailField = 10

func encodeObject(object *Object) []byte {
	e := codec.NewEncoder(recordVersion)
	e.Int(1, object.Size)
	e.Time(2, object.Modified)
	e.ID(3, object.MD5)
	e.Int(4, int64(object.PartCount))
	writeChecksum(e, 5, object.Checksum)
	e.ID(6, object.Version)
	e.Text(7, object.Owner)
	e.Text(8, object.Class)
	e.Bool(9, object.Marker)
	writeHeaders(e, 10, object.Headers)
	if object.PartCount > 0 {
		e.ID(11, object.manifest)
	} else if !object.Marker {
		e.Group(12, func() { writePart(e, &object.Parts[0]) })
	}
	writeDetails(e, &object.Details)
	return e.Record()
}

// decodeObject returns nil if the entry is absent.
func decodeObject(entry kv.Entry) (*Object, error) {
	if !entry.Exists() {
		return nil, nil
	}
	object := &Object{Summary: Summary{Key: objectKeyOf(entry.Key)}, record: kv.KeyRevision{Key: entry.Key, Revision: entry.Revision}}
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch field := d.Field(); {
		case field < firstDetailField:
			readSummaryField(&d, &object.Summary)
		case field == 10:
			object.Headers = append(object.Headers, readHeader(&d))
		case field == 11:
			object.manifest = d.ID()
		case field == 12:
			object.Parts = make([]Part, 1)
			d.Group(func() { readPartField(&d, &object.Parts[0]) })
		default:
			readDetailsField(&d, &object.Details)
		}
	}
	return object, decoded(entry, &d)
}

func decodeSummary(key string, entry kv.Entry) (Summary, error) {
	summary := Summary{Key: key}
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() && d.Field() < firstDetailField {
		readSummaryField(&d, &summary)
	}
	return summary, decoded(entry, &d)
}

func readSummaryField(d *codec.Decoder, summary *Summary) {
	switch d.Field() {
	case 1:
		summary.Size = d.Int()
	case 2:
		summary.Modified = d.Time()
	case 3:
		summary.MD5 = d.ID()
	case 4:
		summary.PartCount = int(d.Int())
	case 5:
		summary.Checksum = readChecksum(d)
	case 6:
		summary.Version = d.ID()
	case 7:
		summary.Owner = d.Text()
	case 8:
		summary.Class = d.Text()
	case 9:
		summary.Marker = d.Bool()
	default:
		d.Unknown()
	}
}

func encodeNullPointer(id VersionID) []byte { return encodeIDs([]VersionID{id}) }

// decodeNullPointer returns nil if the entry is absent.
func decodeNullPointer(entry kv.Entry) (*VersionID, error) {
	if !entry.Exists() {
		return nil, nil
	}
	ids, err := decodeIDs[VersionID](entry)
	if len(ids) == 0 {
		return new(VersionID), err // An id of zeros is left out.
	}
	return &ids[0], err
}

func encodeManifest(parts []Part) []byte {
	e := codec.NewEncoder(recordVersion)
	for i := range parts {
		e.Group(1, func() { writePart(e, &parts[i]) })
	}
	return e.Record()
}

func decodeManifest(entry kv.Entry, count int) ([]Part, error) {
	parts := make([]Part, 0, min(max(count, 0), MaxParts))
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		if d.Field() != 1 {
			d.Unknown()
		}
		var part Part
		d.Group(func() { readPartField(&d, &part) })
		parts = append(parts, part)
	}
	return parts, decoded(entry, &d)
}

func encodePart(part *Part) []byte {
	e := codec.NewEncoder(recordVersion)
	writePart(e, part)
	return e.Record()
}

func decodePart(entry kv.Entry) (part Part, err error) {
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		readPartField(&d, &part)
	}
	return part, decoded(entry, &d)
}

func writePart(e *codec.Encoder, part *Part) {
	e.Int(1, part.Size)
	e.ID(2, part.Blob)
	e.Bytes(3, part.Inline)
	e.Int(4, int64(part.Number))
	e.Time(5, part.Modified)
	e.ID(6, part.MD5)
	writeChecksum(e, 7, part.Checksum)
	e.Bytes(8, part.WrappedKey)
}

func readPartField(d *codec.Decoder, part *Part) {
	switch d.Field() {
	case 1:
		part.Size = d.Int()
	case 2:
		part.Blob = d.ID()
	case 3:
		part.Inline = d.Bytes()
	case 4:
		part.Number = int(d.Int())
	case 5:
		part.Modified = d.Time()
	case 6:
		part.MD5 = d.ID()
	case 7:
		part.Checksum = readChecksum(d)
	case 8:
		part.WrappedKey = d.Bytes()
	default:
		d.Unknown()
	}
}

func writeChecksum(e *codec.Encoder, field int, checksum Checksum) {
	if checksum.Algorithm == 0 {
		return
	}
	e.Group(field, func() {
		e.Uint(1, uint64(checksum.Algorithm))
		e.Bool(2, checksum.Composite)
		e.Bytes(3, checksum.Digest)
		e.Bool(4, checksum.Wrapped)
	})
}

func readChecksum(d *codec.Decoder) (checksum Checksum) {
	d.Group(func() {
		switch d.Field() {
		case 1:
			checksum.Algorithm = uint8(d.Uint())
		case 2:
			checksum.Composite = d.Bool()
		case 3:
			checksum.Digest = d.Bytes()
		case 4:
			checksum.Wrapped = d.Bool()
		default:
			d.Unknown()
		}
	})
	return checksum
}
