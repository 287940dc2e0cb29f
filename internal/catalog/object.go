package catalog

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"strconv"
	"time"

	"github.com/flatstore/flatstore/internal/kv"
)

// A Summary is what a listing shows of an object.
type Summary struct {
	Key      string
	Size     int64
	Modified time.Time
	// MD5 is that of the bytes or, for a multipart object, of its parts' MD5s.
	MD5 [16]byte
	// PartCount is 0 unless the object was uploaded in parts.
	PartCount int
	Checksum  Checksum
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

// An Object is one version of a key.
type Object struct {
	Summary
	// Headers are served with the object: its content type, user metadata and the like.
	Headers []Header
	// Parts are the object's bytes, in order; one that was not uploaded in parts
	// has one. Those of a multipart object are nil until LoadParts.
	Parts []Part

	// manifest names the record of a multipart object's parts, which is kept
	// apart so that 10,000 of them do not weigh on listings and HEAD. It is the
	// upload's id, or a fresh one for a copy.
	manifest [16]byte
}

// A Header is one stored HTTP header.
type Header struct{ Name, Value string }

// A Checksum is one of S3's additional checksums. The zero value is none.
type Checksum struct {
	// Algorithm is numbered by package auth.
	Algorithm uint8
	// Composite marks a checksum of the parts' checksums, not of the bytes.
	Composite bool
	Digest    []byte
}

// A Part is a run of an object's bytes. They lie in a blob or, if Blob is zero, in Inline.
type Part struct {
	Size   int64
	Blob   BlobID
	Inline []byte

	// The rest is set only for the parts of multipart uploads and objects.
	Number   int
	Modified time.Time
	MD5      [16]byte
	Checksum Checksum
}

// A Precondition decides whether a write may replace the current object, which
// is nil if there is none. It may be called more than once, and its error is
// returned as it is. A nil Precondition always holds.
type Precondition func(current *Object) error

// Object looks an object up.
func (c *Catalog) Object(ctx context.Context, bucket *Bucket, key string) (*Object, error) {
	if err := CheckKey(key); err != nil {
		return nil, err
	}
	result, err := c.readIn(ctx, bucket, kv.Query{Keys: [][]byte{bucketKey(objectSpace, bucket.ID, key)}})
	if err != nil {
		return nil, err
	}
	object, err := decodeObject(result.Entries[0])
	if err == nil && object == nil {
		err = ErrNoSuchKey
	}
	return object, err
}

// LoadParts fills in object.Parts, or returns ErrReplaced.
func (c *Catalog) LoadParts(ctx context.Context, object *Object) error {
	if object.Parts != nil {
		return nil
	}
	result, err := c.get(ctx, idKey(manifestSpace, object.manifest))
	if err != nil {
		return err
	}
	if !result.Entries[0].Exists() {
		return ErrReplaced
	}
	object.Parts, err = decodeManifest(result.Entries[0], object.PartCount)
	return err
}

// BeginPut refuses a write that could not be committed now, before its bytes
// are received, and returns the epoch in which its blob is born.
func (c *Catalog) BeginPut(ctx context.Context, bucket *Bucket, key string, check Precondition) (Epoch, error) {
	if err := CheckKey(key); err != nil {
		return 0, err
	}
	keys := [][]byte{{epochSpace}}
	if check != nil {
		keys = append(keys, bucketKey(objectSpace, bucket.ID, key))
	}
	result, err := c.readIn(ctx, bucket, kv.Query{Keys: keys})
	if err != nil {
		return 0, err
	}
	if result.Tight {
		return 0, ErrFull
	}
	if check != nil {
		if _, err := checkCurrent(result.Entries[1], check); err != nil {
			return 0, err
		}
	}
	state, err := decodeEpoch(result.Entries[0])
	return state.Epoch, err
}

// PutObject makes object the current version of its key, and sets its Modified.
// Fresh, if not nil, is a durable blob that gets its first name here. The
// object shares any other blob with the one that it was copied from; if that is
// gone, the error is ErrReplaced.
func (c *Catalog) PutObject(ctx context.Context, bucket *Bucket, object *Object, fresh *Blob, check Precondition) error {
	if err := CheckKey(object.Key); err != nil {
		return err
	}
	if object.PartCount > 0 {
		rand.Read(object.manifest[:])
	}
	return c.update(ctx, func() (*kv.Txn, error) {
		keys := [][]byte{bucketKey(objectSpace, bucket.ID, object.Key), {epochSpace}}
		change, read, err := c.beginAdding(ctx, bucket, kv.Query{Keys: keys})
		if err != nil {
			return nil, err
		}
		if err := change.admit(fresh, read.Entries[1]); err != nil {
			return nil, err
		}
		if err := change.replace(ctx, read.Entries[0], object, check); err != nil {
			return nil, err
		}
		return change.finish(ctx)
	})
}

// DeleteObject removes a key. One that is absent is no error, unless check says so.
func (c *Catalog) DeleteObject(ctx context.Context, bucket *Bucket, key string, check Precondition) error {
	if err := CheckKey(key); err != nil {
		return err
	}
	return c.update(ctx, func() (*kv.Txn, error) {
		change, read, err := c.begin(ctx, bucket, kv.Query{Keys: [][]byte{bucketKey(objectSpace, bucket.ID, key)}})
		if err != nil {
			return nil, err
		}
		if err := change.replace(ctx, read.Entries[0], nil, check); err != nil || !read.Entries[0].Exists() {
			return nil, err
		}
		return change.finish(ctx)
	})
}

func checkCurrent(entry kv.Entry, check Precondition) (*Object, error) {
	current, err := decodeObject(entry)
	if err == nil && check != nil {
		err = check(current)
	}
	return current, err
}
