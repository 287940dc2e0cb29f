package catalog

import (
	"encoding/hex"
	"strconv"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A Summary is what a listing shows of a version.
type Summary struct {
	Key      string
	Size     int64
	Modified time.Time
	// MD5 is that of the bytes or, for a multipart object, of its parts' MD5s.
	MD5 [16]byte
	// PartCount is 0 unless the object was uploaded in parts.
	PartCount int
	Checksum  Checksum
	Version   VersionID
	// Owner is empty if it is the bucket's.
	Owner string
	// Class is the storage class that clients see, or empty for the standard one.
	Class string
	// Marker says that this is a delete marker, which has no content.
	Marker bool
}

// AppendETag appends the object's entity tag, without quotes.
func (s *Summary) AppendETag(b []byte) []byte {
	b = hex.AppendEncode(b, s.MD5[:])
	if s.PartCount > 0 {
		b = strconv.AppendInt(append(b, '-'), int64(s.PartCount), 10)
	}
	return b
}

// ETag returns the object's entity tag, without quotes.
func (s *Summary) ETag() string { return string(s.AppendETag(nil)) }

// Details are what a writer states about an object, beside its bytes.
type Details struct {
	// Headers are served with the object: its content type, user metadata and the like.
	Headers    []Header
	Tags       []Tag
	ACL        ACL
	Lock       Lock
	Encryption Encryption
}

// An Object is one version of a key.
type Object struct {
	Summary
	Details
	// Parts are the object's bytes, in order; one that was not uploaded in parts
	// has one. Those of a multipart object are nil until LoadParts.
	Parts []Part
	// Latest says that the key has no newer version or marker. It is not stored,
	// and is set only in listings of versions and for preconditions.
	Latest bool

	// manifest is the ID of the record that lists a multipart object's parts.
	// That record is separate, so that listings and HEAD need not read 10,000
	// parts. The ID is the upload's, or a fresh one for a copy.
	manifest [16]byte
	// record is the key and revision that the object was read from.
	record kv.KeyRevision
}

// Unchanged reports whether two reads found the same version, neither altered
// nor made current or noncurrent in between. Nil is no object.
func (o *Object) Unchanged(since *Object) bool {
	return o != nil && since != nil && o.Version == since.Version && o.record.Revision == since.record.Revision
}

func (o *Object) revisionOrZero() kv.Revision {
	if o == nil {
		return 0
	}
	return o.record.Revision
}

// A Header is one stored HTTP header.
type Header struct{ Name, Value string }

// A Tag labels an object.
type Tag struct{ Key, Value string }

// An ACL lists who may do what. Nil gives the owner everything, and nobody else anything.
type ACL []Grant

// A Grant gives an account or a group one permission. Both are named by the gateway.
type Grant struct {
	Grantee    string
	Permission uint8
}

// An EncryptionKind says what wraps the keys of an object's parts. The numbers are stored.
type EncryptionKind uint8

// The kinds. Zero is no encryption.
const (
	ServerKey   EncryptionKind = 1
	NamedKey    EncryptionKind = 2
	CustomerKey EncryptionKind = 3
)

// Encryption is how an object is encrypted.
type Encryption struct {
	Kind EncryptionKind
	// KeyName and Context belong to a NamedKey.
	KeyName, Context string
	// BucketKey is as in EncryptionSettings.
	BucketKey bool
	// Proof shows whether a client's CustomerKey is the right one, without
	// revealing the key.
	Proof string
}

// A Checksum is one of S3's additional checksums. The zero value is none.
type Checksum struct {
	// Algorithm is numbered by package auth.
	Algorithm uint8
	// Composite marks a checksum of the parts' checksums, not of the bytes.
	Composite bool
	Digest    []byte
	// Wrapped says that Digest is encrypted, as that of an encrypted object is.
	Wrapped bool
}

// A Part is a run of an object's bytes. They lie in a blob or, if Blob is zero, in Inline.
type Part struct {
	// Size is that of the plain text.
	Size   int64
	Blob   BlobID
	Inline []byte
	// WrappedKey is set if the bytes are encrypted.
	WrappedKey []byte

	// The rest is set only for the parts of multipart uploads and objects.
	Number   int
	Modified time.Time
	MD5      [16]byte
	Checksum Checksum
}
