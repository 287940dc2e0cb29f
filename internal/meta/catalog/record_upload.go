package catalog

import (
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

func encodeUpload(upload *Upload) []byte {
	e := codec.NewEncoder(recordVersion)
	e.ID(1, upload.ID)
	e.Time(2, upload.Initiated)
	writeChecksum(e, 3, upload.Checksum)
	writeHeaders(e, 4, upload.Headers)
	e.Text(5, upload.IfMatch)
	e.Text(6, upload.IfNoneMatch)
	e.Text(7, upload.Owner)
	e.Text(8, upload.Class)
	e.Text(9, upload.Initiator)
	writeHeaders(e, 10, upload.Stated)
	writeDetails(e, &upload.Details)
	return e.Record()
}

func decodeUpload(entry kv.Entry) (*Upload, error) {
	if !entry.Exists() {
		return nil, ErrNoSuchUpload
	}
	upload := &Upload{Key: objectKeyOf(entry.Key)}
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			upload.ID = d.ID()
		case 2:
			upload.Initiated = d.Time()
		case 3:
			upload.Checksum = readChecksum(&d)
		case 4:
			upload.Headers = append(upload.Headers, readHeader(&d))
		case 5:
			upload.IfMatch = d.Text()
		case 6:
			upload.IfNoneMatch = d.Text()
		case 7:
			upload.Owner = d.Text()
		case 8:
			upload.Class = d.Text()
		case 9:
			upload.Initiator = d.Text()
		case 10:
			upload.Stated = append(upload.Stated, readHeader(&d))
		default:
			readDetailsField(&d, &upload.Details)
		}
	}
	return upload, decoded(entry, &d)
}
