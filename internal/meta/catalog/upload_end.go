package catalog

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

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

// endUpload starts a change that removes an upload and all its parts.
//
// The race that it prevents: a part is committed between this read of the parts
// and the commit. A new part would leak, and a replaced part would be freed
// twice. Every commit of a part adds to a counter, so one condition on that
// counter covers all 10,000 part numbers.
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
