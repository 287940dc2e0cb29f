package objects

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/md5x2"
	"github.com/flatstore/flatstore/internal/base/seal"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/places"
)

// MaxInlineBytes is the size up to which an object lives in its catalog record.
const MaxInlineBytes = 1 << 10

// UnknownSize is that of Content that is read until it ends.
const UnknownSize = writeonce.UnknownSize

// These say more of a write that found no room.
var (
	// ErrSomeFull comes with ErrFull if other disks do have room.
	ErrSomeFull = writeonce.ErrSomeFull
	// ErrSpillFull means that it is the directory for slow uploads that is full.
	ErrSpillFull = writeonce.ErrSpillFull
)

// Content is the bytes of an object or a part.
type Content struct {
	// Body is read to its end: only io.EOF after Size bytes accepts it.
	Body io.Reader
	Size int64
	// MD5, if not nil, is what the sender says the digest is.
	MD5 []byte
	// Checksum, if not nil, is called after Body has ended, for the checksum to store.
	Checksum func() catalog.Checksum
	// CustomerKey is needed if the object's Encryption is of that kind.
	CustomerKey []byte
}

// Put stores an object that has its Key, Owner, Class and Details, and fills in the
// rest. It returns once the object is durable and has its name. A write that could
// not be committed now is refused before its body is read.
func (s *Store) Put(ctx context.Context, bucket *catalog.Bucket, object *catalog.Object, content Content, check catalog.Precondition) error {
	period, err := s.catalog.BeginPut(ctx, bucket, object.Key, content.Size, check)
	if err != nil {
		return err
	}
	w := write{Store: s, period: period, encryption: object.Encryption, inlineBytes: MaxInlineBytes}
	if err := w.receive(ctx, content); err != nil {
		return s.abandon(ctx, w.fresh, err)
	}
	part := &w.part
	object.Size, object.MD5, object.Checksum, object.PartCount = part.Size, part.MD5, part.Checksum, 0
	object.Parts = []catalog.Part{{Size: part.Size, Blob: part.Blob, Inline: part.Inline, WrappedKey: part.WrappedKey}}
	if err := s.catalog.PutObject(ctx, bucket, object, w.fresh, check); err != nil {
		return s.abandon(ctx, w.fresh, err)
	}
	return nil
}

// PutPart stores a part of an upload.
func (s *Store) PutPart(
	ctx context.Context, bucket *catalog.Bucket, upload *catalog.Upload, number int, content Content,
) (*catalog.Part, error) {
	// The quota waits for the commit, since a part that is sent again adds nothing.
	period, err := s.catalog.BeginPut(ctx, bucket, upload.Key, 0, nil)
	if err != nil {
		return nil, err
	}
	// Only an empty part is inline: 10,000 small ones would swell the object's manifest.
	w := write{Store: s, period: period, encryption: upload.Encryption, part: catalog.Part{Number: number}}
	if err = w.receive(ctx, content); err == nil {
		err = s.catalog.PutPart(ctx, bucket, upload, &w.part, w.fresh)
	}
	if err != nil {
		return nil, s.abandon(ctx, w.fresh, err)
	}
	return &w.part, nil
}

// A write turns content into a part.
type write struct {
	*Store
	period      catalog.SweepPeriod
	encryption  catalog.Encryption
	inlineBytes int64

	part catalog.Part
	// fresh is set once a blob is durable.
	fresh *catalog.Blob
}

func (w *write) receive(ctx context.Context, content Content) error {
	keys, err := w.wrapperFor(w.encryption, content.CustomerKey)
	if err != nil {
		return err
	}
	if content.Size == UnknownSize {
		if content.Body, content.Size, err = measureIfShort(content.Body, w.inlineBytes); err != nil {
			return err
		}
	} else if content.Size < 0 {
		return fmt.Errorf("a body of %d bytes: %w", content.Size, ErrSize)
	}
	inline := content.Size != UnknownSize && content.Size <= w.inlineBytes
	digest := w.digests.New()
	var key seal.Key
	if keys == nil {
		w.part.Size, err = w.keep(ctx, content.Body, content.Size, inline, digest)
	} else {
		key, err = w.keepSealed(ctx, io.TeeReader(content.Body, digest), content.Size, inline, keys)
	}
	if err != nil {
		return err
	}
	w.part.MD5 = digest.Sum()
	if content.MD5 != nil && !bytes.Equal(content.MD5, w.part.MD5[:]) {
		return ErrBadDigest
	}
	if keys != nil && w.encryption.Kind != catalog.ServerKey {
		maskMD5(&w.part.MD5, key)
	}
	if content.Checksum != nil {
		w.part.Checksum, err = w.HideChecksum(ctx, w.encryption, content.Checksum())
	}
	return err
}

func (w *write) keepSealed(ctx context.Context, plain io.Reader, size int64, inline bool, keys *wrapper) (key seal.Key, err error) {
	buf := w.frameBuffer()
	defer w.frames.Put(buf)
	sealer, err := seal.NewSealer(plain, buf)
	if err != nil {
		return key, err
	}
	key = sealer.Key()
	if w.part.WrappedKey, err = keys.Wrap(ctx, keys.purpose, key[:]); err != nil {
		return key, err
	}
	if size != UnknownSize {
		size = seal.Size(size)
	}
	_, err = w.keep(ctx, sealer, size, inline, nil)
	w.part.Size = sealer.PlainBytes()
	return key, err
}

// keep puts bytes in the part or in a new blob, and returns how many there were.
func (w *write) keep(ctx context.Context, body io.Reader, size int64, inline bool, digest *md5x2.Digest) (_ int64, err error) {
	if inline {
		w.part.Inline, err = readExactly(body, size)
		if digest != nil {
			_, _ = digest.Write(w.part.Inline) // It cannot fail.
		}
		return size, err
	}
	w.NoteWrite(w.period)
	blob := catalog.Blob{ID: catalog.NewBlobID(w.period), Size: size}
	written, err := w.blobs.Write(ctx, places.Blob(blob.Place()), body, digest)
	if err != nil {
		return 0, err
	}
	blob.Size = written.Size
	w.fresh, w.part.Blob = &blob, blob.ID
	return blob.Size, nil
}

func readExactly(body io.Reader, size int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(body, size+1))
	if err == nil && int64(len(data)) != size {
		err = fmt.Errorf("the body does not end after %d bytes: %w", size, ErrSize)
	}
	return data, err
}

// measureIfShort returns the same bytes, and their size unless it is above limit.
func measureIfShort(body io.Reader, limit int64) (io.Reader, int64, error) {
	start, err := io.ReadAll(io.LimitReader(body, limit+1))
	if int64(len(start)) <= limit {
		return bytes.NewReader(start), int64(len(start)), err
	}
	return io.MultiReader(bytes.NewReader(start), body), UnknownSize, err
}

// abandon deletes a new blob whose commit failed, and returns the cause. It leaves the blob
// if the commit may have succeeded after all, since deleting it would then lose an object.
func (s *Store) abandon(ctx context.Context, fresh *catalog.Blob, cause error) error {
	if fresh == nil || errors.Is(cause, catalog.ErrOutcomeUnknown) {
		return cause
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), DefaultGrace)
	defer cancel()
	if _, err := s.blobs.Delete(ctx, places.Blob(fresh.Place())); err != nil {
		s.log.Debug("a refused blob stays until it is swept", zap.Error(err))
	}
	return cause
}
