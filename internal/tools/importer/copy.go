package importer

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// A transfer is one attempt to copy an object's bytes.
type transfer struct {
	*key
	object *object
	layout
	// byETag checks the bytes against the source's ETag. Otherwise they are read twice,
	// and the destination checks the second reading against the MD5 of the first.
	byETag bool
}

// copyObject returns the ETag of the copy.
func (k *key) copyObject(ctx context.Context, o *object) (string, error) {
	l, err := k.chooseLayout(ctx, o)
	if err != nil {
		return "", err
	}
	t := transfer{k, o, l, l.original && !o.usesKMS()}
	etag, err := t.commit(ctx)
	// Some servers make up the ETags of encrypted objects. Some make up all, and end them in -1.
	if errors.Is(err, errMismatch) && t.byETag && (o.encryption != "" || len(l.parts) == 1) {
		t.byETag = false
		etag, err = t.commit(ctx)
	}
	if err == nil && o.checksum.within(l) != o.checksum {
		k.note(Dropped, o.version, "its %s checksum, which depends on how it was uploaded", o.checksum.algorithm)
	}
	return etag, err
}

func (t transfer) commit(ctx context.Context) (etag string, err error) {
	header := t.object.headerForCopy()
	maps.Copy(header, t.mark)
	if t.parts == nil {
		etag, err = t.putWhole(ctx, header)
	} else {
		etag, err = t.putInParts(ctx, header)
	}
	return etag, asMismatch(err)
}

func asMismatch(err error) error {
	if s3client.CodeOf(err) == "BadDigest" && !errors.Is(err, errMismatch) {
		return fmt.Errorf("%w: %w", errMismatch, err)
	}
	return err
}

func (t transfer) putWhole(ctx context.Context, header http.Header) (string, error) {
	maps.Copy(header, t.condition())
	t.object.checksum.within(t.layout).demand(header)
	if t.byETag {
		header = s3client.WithMD5(header, t.object.plainMD5())
	}
	etag, _, err := t.pipe(ctx, extent{size: t.object.Size}, s3client.Request{Header: header}, !t.byETag)
	return etag, err
}
