package catalog

import (
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A bucket's record has its identity in fields 1 to 4, and its Settings in
// fields 5 to 31. The ID of its document of kind k is in firstDocumentField+k.
const firstDocumentField = 32

func encodeBucket(bucket *Bucket) []byte {
	e := codec.NewEncoder(recordVersion)
	e.Uint(1, uint64(bucket.ID))
	e.Text(2, bucket.Owner)
	e.Text(3, bucket.Region)
	e.Time(4, bucket.Created)
	writeSettingsFields(e, &bucket.Settings)
	for kind, id := range bucket.documents {
		e.ID(firstDocumentField+kind, id)
	}
	return e.Record()
}

func decodeBucket(entry kv.Entry) (*Bucket, error) {
	if !entry.Exists() {
		return nil, ErrNoSuchBucket
	}
	bucket := &Bucket{Name: string(entry.Key[1:]), revision: entry.Revision}
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch field := d.Field(); {
		case field == 1:
			bucket.ID = BucketID(d.Uint())
		case field == 2:
			bucket.Owner = d.Text()
		case field == 3:
			bucket.Region = d.Text()
		case field == 4:
			bucket.Created = d.Time()
		case field >= firstDocumentField && field < firstDocumentField+len(bucket.documents):
			bucket.documents[field-firstDocumentField] = d.ID()
		default:
			readSettingsField(&d, &bucket.Settings)
		}
	}
	return bucket, decoded(entry, &d)
}

// writeSettingsFields and readSettingsField must use the same field numbers.
func writeSettingsFields(e *codec.Encoder, s *Settings) {
	e.Uint(5, uint64(s.Versioning))
	e.Bool(6, s.Lock.Enabled)
	e.Uint(7, uint64(s.Lock.Mode))
	e.Int(8, int64(s.Lock.Days))
	e.Int(9, int64(s.Lock.Years))
	e.Int(10, s.Quota.Bytes)
	e.Int(11, s.Quota.Objects)
	writeACL(e, 12, s.ACL)
	e.Text(13, s.Ownership)
	if block := s.PublicAccess; block != nil {
		e.Group(14, func() {
			e.Bool(1, block.BlockACLs)
			e.Bool(2, block.IgnoreACLs)
			e.Bool(3, block.BlockPolicy)
			e.Bool(4, block.RestrictPolicy)
		})
	}
	e.Uint(15, uint64(s.Encryption.Kind))
	e.Text(16, s.Encryption.KeyName)
	e.Bool(17, s.Encryption.BucketKey)
	e.Bool(18, s.Encryption.BlockCustomerKeys)
}

func readSettingsField(d *codec.Decoder, s *Settings) {
	switch d.Field() {
	case 5:
		s.Versioning = Versioning(d.Uint())
	case 6:
		s.Lock.Enabled = d.Bool()
	case 7:
		s.Lock.Mode = LockMode(d.Uint())
	case 8:
		s.Lock.Days = int(d.Int())
	case 9:
		s.Lock.Years = int(d.Int())
	case 10:
		s.Quota.Bytes = d.Int()
	case 11:
		s.Quota.Objects = d.Int()
	case 12:
		s.ACL = readACL(d)
	case 13:
		s.Ownership = d.Text()
	case 14:
		s.PublicAccess = readPublicAccess(d)
	case 15:
		s.Encryption.Kind = EncryptionKind(d.Uint())
	case 16:
		s.Encryption.KeyName = d.Text()
	case 17:
		s.Encryption.BucketKey = d.Bool()
	case 18:
		s.Encryption.BlockCustomerKeys = d.Bool()
	default:
		d.Unknown()
	}
}

func readPublicAccess(d *codec.Decoder) *PublicAccessBlock {
	block := new(PublicAccessBlock)
	d.Group(func() {
		switch d.Field() {
		case 1:
			block.BlockACLs = d.Bool()
		case 2:
			block.IgnoreACLs = d.Bool()
		case 3:
			block.BlockPolicy = d.Bool()
		case 4:
			block.RestrictPolicy = d.Bool()
		default:
			d.Unknown()
		}
	})
	return block
}

func encodeDocument(document Document) []byte {
	e := codec.NewEncoder(recordVersion)
	e.ID(1, document.ID)
	e.Bytes(2, document.Text)
	return e.Record()
}

func decodeDocument(entry kv.Entry) (document Document, err error) {
	if !entry.Exists() {
		return document, nil
	}
	d := codec.NewDecoder(entry.Value, recordVersion)
	for d.Next() {
		switch d.Field() {
		case 1:
			document.ID = d.ID()
		case 2:
			document.Text = d.Bytes()
		default:
			d.Unknown()
		}
	}
	return document, decoded(entry, &d)
}
