package catalog

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// MaxParts is the highest part number.
const MaxParts = 10_000

// An UploadID starts with the time, so that a key's uploads list oldest first.
type UploadID [16]byte

// ParseUploadID reads the form that String writes, or returns ErrNoSuchUpload.
func ParseUploadID(text string) (UploadID, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(UploadID{}) {
		return UploadID{}, ErrNoSuchUpload
	}
	return UploadID(raw), nil
}

// String returns 32 hexadecimal digits.
func (id UploadID) String() string { return hex.EncodeToString(id[:]) }

// An Upload is a multipart upload that has been neither completed nor aborted.
type Upload struct {
	Key       string
	ID        UploadID
	Initiated time.Time
	// Initiator is the account that began it.
	Initiator string
	// These are what the object will have.
	Details
	Owner, Class string
	// Checksum is the kind that the object will have. It has no digest.
	Checksum Checksum
	// IfMatch and IfNoneMatch are conditions that were stated when the upload
	// began, for whoever completes it to check.
	IfMatch, IfNoneMatch string
	// Stated are other headers of the request that began the upload. Policies are
	// evaluated against them for each part.
	Stated []Header
}

// CreateUpload records an upload, and sets its ID and Initiated.
func (c *Catalog) CreateUpload(ctx context.Context, bucket *Bucket, upload *Upload) error {
	if err := CheckKey(upload.Key); err != nil {
		return err
	}
	upload.Initiated = c.now()
	binary.BigEndian.PutUint64(upload.ID[:], uint64(c.Now().UnixNano()))
	rand.Read(upload.ID[8:])
	return c.update(ctx, func() (*kv.Txn, error) {
		change, _, err := c.beginAdding(ctx, bucket, kv.Query{})
		if err != nil {
			return nil, err
		}
		if err := change.bucket.Lock.allow(upload.Lock); err != nil {
			return nil, err
		}
		change.txn.Put(uploadKey(bucket.ID, upload.Key, upload.ID), encodeUpload(upload))
		return change.txn, nil
	})
}

// Upload looks an upload up.
func (c *Catalog) Upload(ctx context.Context, bucket *Bucket, key string, id UploadID) (*Upload, error) {
	if err := CheckKey(key); err != nil {
		return nil, err
	}
	result, err := c.readIn(ctx, bucket, kv.Query{Keys: [][]byte{uploadKey(bucket.ID, key, id)}})
	if err != nil {
		return nil, err
	}
	return decodeUpload(result.Entries[0])
}

// PutPart adds a part to an upload, in the place of any with its number, and
// sets its Modified. Fresh is as for PutObject.
func (c *Catalog) PutPart(ctx context.Context, bucket *Bucket, upload *Upload, part *Part, fresh *Blob) error {
	if part.Number < 1 || part.Number > MaxParts {
		return fmt.Errorf("part number %d: %w", part.Number, kv.ErrInvalid)
	}
	return c.update(ctx, func() (*kv.Txn, error) {
		keys := [][]byte{uploadKey(bucket.ID, upload.Key, upload.ID), partKey(upload.ID, part.Number), {sweepStateSpace}}
		change, read, err := c.beginAdding(ctx, bucket, kv.Query{Keys: keys})
		if err != nil {
			return nil, err
		}
		if !read.Entries[0].Exists() {
			return nil, ErrNoSuchUpload
		}
		if err := change.admit(fresh, read.Entries[2]); err != nil {
			return nil, err
		}
		if read.Entries[1].Exists() {
			old, err := decodePart(read.Entries[1])
			if err != nil {
				return nil, err
			}
			change.countParts(-1, old)
		}
		part.Modified = c.now()
		change.countParts(1, *part)
		change.txn.Put(keys[1], encodePart(part))
		change.txn.Add(idKey(partCounter, upload.ID), 1)
		return change.finish(ctx)
	})
}

// Parts returns up to limit of an upload's parts, which must be positive, from
// the first numbered above after. It reports whether there are more.
func (c *Catalog) Parts(ctx context.Context, upload *Upload, after, limit int) (parts []Part, more bool, err error) {
	end := kv.PrefixEnd(idKey(partSpace, upload.ID))
	span := kv.Range{Start: partKey(upload.ID, min(max(after, 0), MaxParts)+1), End: end, Limit: limit}
	result, err := c.read(ctx, kv.Query{Ranges: []kv.Range{span}})
	if err != nil {
		return nil, false, err
	}
	parts, err = appendParts(nil, result.Pages[0].Entries)
	return parts, result.Pages[0].More, err
}

// allParts reads an upload's parts. If another request ends the upload
// meanwhile, it returns a conflict, so that the missing parts are not blamed on
// the client.
func (c *Catalog) allParts(ctx context.Context, upload kv.Entry, id UploadID) (parts []Part, err error) {
	err = c.scan(ctx, idKey(partSpace, id), func(entries []kv.Entry) error {
		parts, err = appendParts(parts, entries)
		return err
	})
	if err != nil {
		return nil, err
	}
	after, err := c.get(ctx, upload.Key)
	if err == nil && !after.Entries[0].Exists() {
		err = kv.ErrConflict
	}
	return parts, err
}

func appendParts(parts []Part, entries []kv.Entry) ([]Part, error) {
	for _, entry := range entries {
		part, err := decodePart(entry)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	return parts, nil
}
