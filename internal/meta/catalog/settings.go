package catalog

import (
	"context"
	"crypto/rand"
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// Versioning is the state of a bucket's versioning. The numbers are stored.
type Versioning uint8

// The states. No bucket goes back to Unversioned.
const (
	Unversioned Versioning = 0
	Versioned   Versioning = 1
	Suspended   Versioning = 2
)

// Settings are the small ones of a bucket, which are read with every request.
type Settings struct {
	Versioning Versioning
	Lock       LockSettings
	Quota      Quota
	ACL        ACL
	// Ownership is S3's name for who owns new objects, or empty if it is not set.
	Ownership string
	// PublicAccess is nil if it is not set.
	PublicAccess *PublicAccessBlock
	Encryption   EncryptionSettings
}

// A Quota bounds what a bucket holds, old versions and unfinished uploads included. Zero is no bound.
type Quota struct{ Bytes, Objects int64 }

// A PublicAccessBlock is S3's.
type PublicAccessBlock struct{ BlockACLs, IgnoreACLs, BlockPolicy, RestrictPolicy bool }

// EncryptionSettings say how objects are encrypted whose writer does not.
type EncryptionSettings struct {
	Kind    EncryptionKind
	KeyName string
	// BucketKey is only reported back. It asks for fewer calls to a key service, and there are none.
	BucketKey bool
	// BlockCustomerKeys refuses new objects of the kind CustomerKey.
	BlockCustomerKeys bool
}

// checkChange keeps what object lock rests on.
func (s *Settings) checkChange(next *Settings) error {
	switch {
	case s.Lock.Enabled && !next.Lock.Enabled:
		return fmt.Errorf("%w: object lock cannot be turned off", ErrBucketState)
	case next.Lock.Enabled && next.Versioning != Versioned:
		return fmt.Errorf("%w: object lock needs versioning to be enabled", ErrBucketState)
	case s.Versioning != Unversioned && next.Versioning == Unversioned:
		return fmt.Errorf("%w: versioning can only be suspended", ErrBucketState)
	}
	return nil
}

// UpdateBucket stores the settings as alter leaves them. It may be called more
// than once, and its error is returned as it is.
func (c *Catalog) UpdateBucket(ctx context.Context, bucket *Bucket, alter func(*Settings) error) error {
	return c.updateBucket(ctx, bucket, func(next *Bucket, _ *kv.Txn) error { return alter(&next.Settings) })
}

func (c *Catalog) updateBucket(ctx context.Context, bucket *Bucket, alter func(*Bucket, *kv.Txn) error) error {
	return c.update(ctx, func() (*kv.Txn, error) {
		change, _, err := c.begin(ctx, bucket, kv.Query{})
		if err != nil {
			return nil, err
		}
		next := *change.bucket
		if err := alter(&next, change.txn); err != nil {
			return nil, err
		}
		change.txn.Put(nameKey(bucketSpace, bucket.Name), encodeBucket(&next))
		return change.txn, change.bucket.checkChange(&next.Settings)
	})
}

// A DocumentKind is one of a bucket's large settings, which have records of
// their own. The numbers are stored.
type DocumentKind uint8

// The kinds.
const (
	PolicyDocument DocumentKind = iota
	CORSDocument
	LifecycleDocument
	TagsDocument
	ResizeDocument

	documentKinds
)

// A DocumentID changes whenever a document is written, so what was parsed may be
// kept under it for good. Zero means that there is no document.
type DocumentID [16]byte

// A Document is opaque to the catalog.
type Document struct {
	ID   DocumentID
	Text []byte
}

// DocumentID returns that of the bucket's document, as of its lookup.
func (b *Bucket) DocumentID(kind DocumentKind) DocumentID { return b.documents[kind] }

// Document returns the bucket's document as it is now, or the zero Document.
func (c *Catalog) Document(ctx context.Context, bucket *Bucket, kind DocumentKind) (Document, error) {
	result, err := c.readIn(ctx, bucket, kv.Query{Keys: [][]byte{documentKey(bucket.ID, kind)}})
	if err != nil {
		return Document{}, err
	}
	return decodeDocument(result.Entries[0])
}

// SetDocument replaces a document, or removes it if text is nil. Check, unless
// it is nil, may refuse that from the settings that the commit holds to.
func (c *Catalog) SetDocument(ctx context.Context, bucket *Bucket, kind DocumentKind, text []byte, check func(*Settings) error) error {
	return c.updateBucket(ctx, bucket, func(next *Bucket, txn *kv.Txn) error {
		if check != nil {
			if err := check(&next.Settings); err != nil {
				return err
			}
		}
		next.setDocument(txn, kind, text)
		return nil
	})
}

func (b *Bucket) setDocument(txn *kv.Txn, kind DocumentKind, text []byte) {
	b.documents[kind] = (DocumentID{})
	if text == nil {
		txn.Delete(documentKey(b.ID, kind))
		return
	}
	rand.Read(b.documents[kind][:])
	txn.Put(documentKey(b.ID, kind), encodeDocument(Document{ID: b.documents[kind], Text: text}))
}
