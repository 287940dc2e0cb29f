package catalog

import (
	"context"
	"errors"
	"slices"

	"github.com/flatstore/flatstore/internal/kv"
)

// ErrRulesChanged means that a bucket's lifecycle rules were replaced or removed
// while they were being applied.
var ErrRulesChanged = errors.New("the lifecycle rules have changed")

// UnderRules returns a bucket's LifecycleDocument, and a view of the catalog for
// applying it. Once the document is replaced or removed, every call through the
// view fails with ErrRulesChanged. Its commits are on that condition too, so no
// rule deletes anything after its removal has been acknowledged.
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
	return New(ruledStore{Store: c.store, rules: kv.Entry{Key: entry.Key, Revision: entry.Revision}, bucket: bucket, id: document.ID}), document, err
}

// A ruledStore makes commits conflict once the rules have changed, and then fails
// the read with which the next attempt begins.
type ruledStore struct {
	kv.Store
	rules  kv.Entry
	bucket *Bucket
	id     DocumentID
}

// Read looks at the bucket's record, since the document may be megabytes.
func (s ruledStore) Read(ctx context.Context, query kv.Query) (kv.Result, error) {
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

// Commit leaves txn as it is, since it may be sent again.
func (s ruledStore) Commit(ctx context.Context, txn *kv.Txn) (kv.Revision, error) {
	ruled := *txn
	ruled.Unchanged = slices.Clip(txn.Unchanged)
	ruled.IfUnchanged(s.rules)
	return s.Store.Commit(ctx, &ruled)
}
