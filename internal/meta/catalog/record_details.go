package catalog

import "github.com/flatstore/flatstore/internal/base/codec"

// Details use the same field numbers, from 21 on, in the records of objects and
// of uploads. Only Headers has a different number in each.

func writeHeaders(e *codec.Encoder, field int, headers []Header) {
	for _, header := range headers {
		writePair(e, field, header.Name, header.Value)
	}
}

func readHeader(d *codec.Decoder) (header Header) {
	header.Name, header.Value = readPair(d)
	return header
}

func writeDetails(e *codec.Encoder, details *Details) {
	for _, tag := range details.Tags {
		writePair(e, 21, tag.Key, tag.Value)
	}
	writeACL(e, 22, details.ACL)
	e.Uint(23, uint64(details.Lock.Mode))
	e.Time(24, details.Lock.Until)
	e.Uint(25, uint64(details.Lock.Hold))
	e.Uint(26, uint64(details.Encryption.Kind))
	e.Text(27, details.Encryption.KeyName)
	e.Text(28, details.Encryption.Context)
	e.Text(29, details.Encryption.Proof)
	e.Bool(30, details.Encryption.BucketKey)
}

func readDetailsField(d *codec.Decoder, details *Details) {
	switch d.Field() {
	case 21:
		key, value := readPair(d)
		details.Tags = append(details.Tags, Tag{key, value})
	case 22:
		details.ACL = readACL(d)
	case 23:
		details.Lock.Mode = LockMode(d.Uint())
	case 24:
		details.Lock.Until = d.Time()
	case 25:
		details.Lock.Hold = Hold(d.Uint())
	case 26:
		details.Encryption.Kind = EncryptionKind(d.Uint())
	case 27:
		details.Encryption.KeyName = d.Text()
	case 28:
		details.Encryption.Context = d.Text()
	case 29:
		details.Encryption.Proof = d.Text()
	case 30:
		details.Encryption.BucketKey = d.Bool()
	default:
		d.Unknown()
	}
}

func writePair(e *codec.Encoder, field int, first, second string) {
	e.Group(field, func() {
		e.Text(1, first)
		e.Text(2, second)
	})
}

func readPair(d *codec.Decoder) (first, second string) {
	d.Group(func() {
		switch d.Field() {
		case 1:
			first = d.Text()
		case 2:
			second = d.Text()
		default:
			d.Unknown()
		}
	})
	return first, second
}

// writeACL tells an empty list, which grants nothing, from nil.
func writeACL(e *codec.Encoder, field int, acl ACL) {
	if acl == nil {
		return
	}
	e.Group(field, func() {
		for _, grant := range acl {
			e.Group(1, func() {
				e.Text(1, grant.Grantee)
				e.Uint(2, uint64(grant.Permission))
			})
		}
	})
}

func readACL(d *codec.Decoder) ACL {
	acl := ACL{}
	d.Group(func() {
		if d.Field() != 1 {
			d.Unknown()
		}
		var grant Grant
		d.Group(func() {
			switch d.Field() {
			case 1:
				grant.Grantee = d.Text()
			case 2:
				grant.Permission = uint8(d.Uint())
			default:
				d.Unknown()
			}
		})
		acl = append(acl, grant)
	})
	return acl
}
