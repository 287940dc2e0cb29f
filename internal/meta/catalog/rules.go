package catalog

import (
	"context"
	"errors"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// ErrRulesChanged means that a bucket's lifecycle rules were replaced or removed
// while they were being applied.
var ErrRulesChanged = errors.New("the lifecycle rules have changed")

// UnderRules returns a bucket's LifecycleDocument, and a view of the catalog for
// applying it. Once the document is replaced or removed, every call through the
// view fails with ErrRulesChanged. So no rule deletes or alters anything after its
// removal has been acknowledged.
func (c *Catalog) UnderRules(ctx context.Context, bucket *Bucket) (*Catalog, Document, error) {
	result, err := c.get(ctx, documentKey(bucket.ID, LifecycleDocument))
	if err != nil {
		return nil, Document{}, err
	}
	entry := result.Entries[0]
	if !entry.Exists() {
		return nil, Document{}, ErrRulesChanged
	}
	document, err := decodeDocument(entry)
	return New(rulesCheckedStore{Store: c.store, bucket: bucket, id: document.ID}), document, err
}

// A rulesCheckedStore fails reads once the lifecycle rules have changed. That covers
// commits too: each is conditional on the bucket's record, which has the rules'
// ID.
type rulesCheckedStore struct {
	kv.Store
	bucket *Bucket
	id     DocumentID
}

func (s rulesCheckedStore) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
	asked := len(query.Keys)
	query.Keys = append(slices.Clip(query.Keys), nameKey(bucketSpace, s.bucket.Name))
	result, err := s.Store.Read(ctx, query)
	if err != nil {
		return result, err
	}
	if entry := result.Entries[asked]; !entry.Exists() || entry.Revision != s.bucket.revision {
		bucket, err := decodeBucket(entry)
		if errors.Is(err, ErrNoSuchBucket) || err == nil && bucket.DocumentID(LifecycleDocument) != s.id {
			err = ErrRulesChanged
		}
		if err != nil {
			return kv.Result{}, err
		}
	}
	result.Entries = result.Entries[:asked]
	return result, nil
}
