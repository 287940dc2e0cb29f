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

// Settings are a bucket's small settings. They are stored in the bucket's
// record, which every request reads. Large settings are documents: see
// DocumentKind. The package's doc says how to add either kind.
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

// A PublicAccessBlock is a bucket's S3 Block Public Access settings.
type PublicAccessBlock struct{ BlockACLs, IgnoreACLs, BlockPolicy, RestrictPolicy bool }

// EncryptionSettings are a bucket's default encryption, for writes that ask for
// none.
type EncryptionSettings struct {
	Kind    EncryptionKind
	KeyName string
	// BucketKey is only stored and reported back. In S3 it saves calls to a key
	// service, and Flatstore makes none.
	BucketKey bool
	// BlockCustomerKeys refuses new objects of the kind CustomerKey.
	BlockCustomerKeys bool
}

// checkChange refuses the changes of settings that would undo versioning or
// object lock.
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

// UpdateBucket lets alter change a bucket's settings, and stores the result.
// alter may be called more than once, and its error is returned as it is.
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

// The kinds. Add a new one at the end, just before documentKinds, which counts
// them.
const (
	PolicyDocument DocumentKind = iota
	CORSDocument
	LifecycleDocument
	TagsDocument
	ResizeDocument

	documentKinds
)

// A DocumentID changes whenever a document is written, so it is a safe cache
// key for the parsed document. Zero means that there is no document.
type DocumentID [16]byte

// A Document is opaque to the catalog.
type Document struct {
	ID   DocumentID
	Text []byte
}

// DocumentID returns the ID of the bucket's document, as of the bucket's
// lookup.
func (b *Bucket) DocumentID(kind DocumentKind) DocumentID { return b.documents[kind] }

// Document returns the bucket's document as it is now, or the zero Document.
func (c *Catalog) Document(ctx context.Context, bucket *Bucket, kind DocumentKind) (Document, error) {
	result, err := c.readIn(ctx, bucket, kv.Query{Keys: [][]byte{documentKey(bucket.ID, kind)}})
	if err != nil {
		return Document{}, err
	}
	return decodeDocument(result.Entries[0])
}

// SetDocument replaces a document, or removes it if text is nil. If check is
// not nil, it is given the settings that the commit is conditional on, and may
// refuse.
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
