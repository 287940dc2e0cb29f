package objects

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/catalog"
)

// MaxInlineBytes is the size up to which an object lives in its catalog record.
const MaxInlineBytes = 1 << 10

// Content is the bytes of an object or a part.
type Content struct {
	// Body is read to its end: only io.EOF after Size bytes accepts it.
	Body io.Reader
	Size int64
	// MD5, if not nil, is what the sender says the digest is.
	MD5 []byte
	// Checksum, if not nil, is called after Body has ended, for the checksum to store.
	Checksum func() catalog.Checksum
}

// Put stores an object, and returns once it is durable and has its name. A
// write that could not be committed now is refused before its body is read.
func (s *Store) Put(
	ctx context.Context, bucket *catalog.Bucket, key string, headers []catalog.Header,
	content Content, check catalog.Precondition,
) (*catalog.Object, error) {
	epoch, err := s.catalog.BeginPut(ctx, bucket, key, check)
	if err != nil {
		return nil, err
	}
	part, fresh, err := s.store(ctx, epoch, content, content.Size <= MaxInlineBytes)
	if err != nil {
		return nil, err
	}
	object := &catalog.Object{
		Summary: catalog.Summary{Key: key, Size: part.Size, MD5: part.MD5, Checksum: part.Checksum},
		Headers: headers,
		Parts:   []catalog.Part{{Size: part.Size, Blob: part.Blob, Inline: part.Inline}},
	}
	if err := s.catalog.PutObject(ctx, bucket, object, fresh, check); err != nil {
		return nil, s.abandon(ctx, fresh, err)
	}
	return object, nil
}

// PutPart stores a part of an upload.
func (s *Store) PutPart(
	ctx context.Context, bucket *catalog.Bucket, upload *catalog.Upload, number int, content Content,
) (*catalog.Part, error) {
	epoch, err := s.catalog.BeginPut(ctx, bucket, upload.Key, nil)
	if err != nil {
		return nil, err
	}
	// Only an empty part is inline: 10,000 small ones would swell the object's manifest.
	part, fresh, err := s.store(ctx, epoch, content, content.Size == 0)
	if err != nil {
		return nil, err
	}
	part.Number = number
	if err := s.catalog.PutPart(ctx, bucket, upload, &part, fresh); err != nil {
		return nil, s.abandon(ctx, fresh, err)
	}
	return &part, nil
}

// store receives content, into a new blob unless it is to be inline.
func (s *Store) store(
	ctx context.Context, epoch catalog.Epoch, content Content, inline bool,
) (part catalog.Part, fresh *catalog.Blob, err error) {
	if content.Size < 0 {
		return part, nil, fmt.Errorf("a body of %d bytes: %w", content.Size, ErrSize)
	}
	part.Size = content.Size
	digest := md5.New()
	if inline {
		if part.Inline, err = readInline(content); err != nil {
			return part, nil, err
		}
		digest.Write(part.Inline)
	} else {
		s.NoteBirth(epoch)
		fresh = &catalog.Blob{ID: catalog.NewBlobID(epoch), Size: content.Size}
		if _, err := s.blobs.Write(ctx, toFDS(fresh.Place()), content.Body, digest); err != nil {
			return part, nil, err
		}
		part.Blob = fresh.ID
	}
	digest.Sum(part.MD5[:0])
	if content.MD5 != nil && !bytes.Equal(content.MD5, part.MD5[:]) {
		return part, nil, s.abandon(ctx, fresh, ErrBadDigest)
	}
	if content.Checksum != nil {
		part.Checksum = content.Checksum()
	}
	return part, fresh, nil
}

func readInline(content Content) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(content.Body, content.Size+1))
	if err == nil && int64(len(data)) != content.Size {
		err = fmt.Errorf("the body does not end after %d bytes: %w", content.Size, ErrSize)
	}
	return data, err
}

// abandon deletes a blob that was refused a name, and returns the cause. If it
// may have got one after all, deleting it would lose an object.
func (s *Store) abandon(ctx context.Context, fresh *catalog.Blob, cause error) error {
	if fresh == nil || errors.Is(cause, catalog.ErrOutcomeUnknown) {
		return cause
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), DefaultGrace)
	defer cancel()
	if _, err := s.blobs.Delete(ctx, toFDS(fresh.Place())); err != nil {
		s.log.Debug("a refused blob stays until it is swept", zap.Error(err))
	}
	return cause
}
