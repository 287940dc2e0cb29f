package catalog

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/kv"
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
	// Stated are other headers of that request, for a policy to judge its parts by.
	Stated []Header
}

// CreateUpload records an upload, and sets its ID and Initiated.
func (c *Catalog) CreateUpload(ctx context.Context, bucket *Bucket, upload *Upload) error {
	if err := CheckKey(upload.Key); err != nil {
		return err
	}
	upload.Initiated = now()
	binary.BigEndian.PutUint64(upload.ID[:], uint64(time.Now().UnixNano()))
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
		keys := [][]byte{uploadKey(bucket.ID, upload.Key, upload.ID), partKey(upload.ID, part.Number), {epochSpace}}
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
		part.Modified = now()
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

// An Assembler makes the content of an object from an upload and all its parts, in order of
// number. The object's Parts must be some of those. It may be called more than
// once, and its error is returned as it is.
type Assembler func(upload *Upload, parts []Part) (*Object, error)

// CompleteUpload ends an upload and makes the assembled object current; parts
// that it leaves out are freed.
//
// A client that missed the answer asks again. So if the current object came
// from this upload, it is returned, provided that assemble makes the same one
// from its parts.
func (c *Catalog) CompleteUpload(
	ctx context.Context, bucket *Bucket, key string, id UploadID, assemble Assembler, check Precondition,
) (object *Object, err error) {
	err = c.update(ctx, func() (*kv.Txn, error) {
		end, err := c.endUpload(ctx, bucket, key, id)
		if err != nil {
			return nil, err
		}
		if end.upload == nil {
			object, err = c.completedBefore(ctx, end.current, id, assemble)
			return nil, err
		}
		if object, err = assemble(end.upload, end.parts); err != nil {
			return nil, err
		}
		object.Key, object.PartCount, object.manifest = key, len(object.Parts), id
		object.Details, object.Owner, object.Class = end.upload.Details, end.upload.Owner, end.upload.Class
		if err := end.put(ctx, end.current, object, check); err != nil {
			return nil, err
		}
		return end.finish(ctx)
	})
	return object, err
}

func (c *Catalog) completedBefore(ctx context.Context, entry kv.Entry, id UploadID, assemble Assembler) (*Object, error) {
	current, err := decodeObject(entry)
	if err != nil {
		return nil, err
	}
	if current == nil || current.PartCount == 0 || current.manifest != id {
		return nil, ErrNoSuchUpload
	}
	if err := c.LoadParts(ctx, current); err != nil {
		return nil, err
	}
	kind := Checksum{Algorithm: current.Checksum.Algorithm, Composite: current.Checksum.Composite}
	again, err := assemble(&Upload{Key: current.Key, ID: id, Details: current.Details, Checksum: kind}, current.Parts)
	if err != nil || again.MD5 != current.MD5 {
		return nil, ErrNoSuchUpload
	}
	return current, nil
}

// AbortUpload ends an upload and frees its parts.
func (c *Catalog) AbortUpload(ctx context.Context, bucket *Bucket, key string, id UploadID) error {
	return c.update(ctx, func() (*kv.Txn, error) {
		end, err := c.endUpload(ctx, bucket, key, id)
		if err != nil {
			return nil, err
		}
		if end.upload == nil {
			return nil, ErrNoSuchUpload
		}
		return end.finish(ctx)
	})
}

// An ending is a change that removes an upload and all its parts.
type ending struct {
	*change
	// upload is nil if there is none to end.
	upload  *Upload
	parts   []Part
	current kv.Entry
}

// endUpload guards against a part that lands between reading the parts and the
// commit, which would leak if it were new, and be freed twice if it were a
// retry. Every commit of a part adds to a counter, so one condition on that
// covers all 10,000 numbers.
func (c *Catalog) endUpload(ctx context.Context, bucket *Bucket, key string, id UploadID) (ending, error) {
	if err := CheckKey(key); err != nil {
		return ending{}, err
	}
	counter := idKey(partCounter, id)
	change, read, err := c.begin(ctx, bucket, kv.Query{
		Keys:     [][]byte{uploadKey(bucket.ID, key, id), bucketKey(objectSpace, bucket.ID, key)},
		Counters: [][]byte{counter},
	})
	if err != nil {
		return ending{}, err
	}
	end := ending{change: change, current: read.Entries[1]}
	if !read.Entries[0].Exists() {
		return end, nil
	}
	if end.upload, err = decodeUpload(read.Entries[0]); err != nil {
		return ending{}, err
	}
	if end.parts, err = c.allParts(ctx, read.Entries[0], id); err != nil {
		return ending{}, err
	}
	change.txn.AtMost = append(change.txn.AtMost, kv.CounterAmount{Counter: counter, Amount: read.Counters[0]})
	change.txn.Add(counter, -read.Counters[0])
	change.txn.Delete(read.Entries[0].Key)
	for _, part := range end.parts {
		change.txn.Delete(partKey(id, part.Number))
	}
	change.countParts(-1, end.parts...)
	return end, nil
}

// allParts reads an upload's parts. If a rival ends the upload meanwhile, that is
// a conflict: the parts that it took are not the client's mistake.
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
