package catalog

import (
	"context"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// maxLookups bounds the attempts to use an object that keeps being overwritten.
const maxLookups = 32

// A MarkerError says that a lookup found a delete marker. It wraps ErrNoSuchKey.
type MarkerError struct{ Marker *Object }

func (e *MarkerError) Error() string { return "delete marker " + e.Marker.Version.String() }

func (e *MarkerError) Unwrap() error { return ErrNoSuchKey }

// Object looks up a version of a key, or the current one if version is nil.
func (c *Catalog) Object(ctx context.Context, bucket *Bucket, key string, version *VersionID) (object *Object, err error) {
	if err := CheckKey(key); err != nil {
		return nil, err
	}
	if version != nil {
		object, err = c.version(ctx, bucket, key, *version)
	} else {
		object, err = c.newest(ctx, bucket, key)
	}
	if err == nil && object.Marker {
		return nil, &MarkerError{object}
	}
	return object, err
}

func (c *Catalog) newest(ctx context.Context, bucket *Bucket, key string) (*Object, error) {
	query := kv.Query{Keys: [][]byte{bucketKey(objectSpace, bucket.ID, key)}}
	result, err := c.readIn(ctx, bucket, query)
	if err == nil && !result.Entries[0].Exists() && bucket.Versioning != Unversioned {
		query.Ranges = []kv.Range{versionsOf(bucket.ID, key, 1)}
		result, err = c.readIn(ctx, bucket, query)
	}
	switch {
	case err != nil:
		return nil, err
	case result.Entries[0].Exists():
		return decodeObject(result.Entries[0])
	case len(result.Pages) > 0 && len(result.Pages[0].Entries) > 0:
		return decodeObject(result.Pages[0].Entries[0])
	}
	return nil, ErrNoSuchKey
}

// version looks up a version among both the current and the noncurrent ones. A
// noncurrent null version takes a second read, to follow its pointer.
func (c *Catalog) version(ctx context.Context, bucket *Bucket, key string, id VersionID) (*Object, error) {
	for range maxLookups {
		result, err := c.readIn(ctx, bucket, kv.Query{Keys: [][]byte{
			bucketKey(objectSpace, bucket.ID, key), versionKey(bucket.ID, key, id), bucketKey(nullSpace, bucket.ID, key),
		}})
		if err != nil {
			return nil, err
		}
		for _, entry := range result.Entries[:2] {
			if object, err := decodeObject(entry); err != nil || object != nil && id.names(object.Version) {
				return object, err
			}
		}
		null, err := decodeNullPointer(result.Entries[2])
		if err != nil {
			return nil, err
		}
		if null == nil || !id.IsNull() {
			return nil, ErrNoSuchVersion
		}
		id = *null
	}
	return nil, ErrContended
}

// WithObject passes the results of Object to use, and does so again while use
// returns ErrReplaced.
func (c *Catalog) WithObject(
	ctx context.Context, bucket *Bucket, key string, version *VersionID, use func(*Object, error) error,
) error {
	for range maxLookups {
		if err := use(c.Object(ctx, bucket, key, version)); !errors.Is(err, ErrReplaced) {
			return err
		}
	}
	return fmt.Errorf("%w: %q was replaced %d times", ErrContended, key, maxLookups)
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
