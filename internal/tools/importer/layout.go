package importer

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

const (
	minPartBytes = 5 << 20
	maxPartBytes = 5 << 30
	maxParts     = 10_000
	// usualPartBytes is for an object whose own parts are not known.
	usualPartBytes = 64 << 20
)

// An extent is a range of an object's bytes.
type extent struct{ offset, size int64 }

// A layout says how a copy is uploaded.
type layout struct {
	// parts is nil for a single PUT.
	parts []extent
	// original says that the source's was uploaded in the same way, so that the ETags should agree.
	original bool
}

// partsIn returns what follows the hyphen in the ETag of a multipart object.
func partsIn(etag string) string {
	_, count, _ := strings.Cut(etag, "-")
	return count
}

func (k *key) chooseLayout(ctx context.Context, o *object) (layout, error) {
	if o.plainMD5() != nil && o.Size <= maxPartBytes {
		return layout{original: true}, nil
	}
	parts, err := k.originalParts(ctx, o.version)
	if parts != nil || err != nil || o.Size <= usualPartBytes {
		return layout{parts, parts != nil}, err
	}
	size := max(usualPartBytes, (o.Size+maxParts-1)/maxParts)
	for offset := int64(0); offset < o.Size; offset += size {
		parts = append(parts, extent{offset, min(size, o.Size-offset)})
	}
	return layout{parts: parts}, nil
}

// originalParts returns nil if the source does not tell them, or the destination would not take them.
func (k *key) originalParts(ctx context.Context, v version) (parts []extent, _ error) {
	count, _ := strconv.Atoi(partsIn(v.ETag)) // Any other ETag has no parts.
	if count < 1 || count > maxParts {
		return nil, nil
	} else if count == 1 && v.Size <= maxPartBytes {
		return []extent{{size: v.Size}}, nil
	}
	var offset int64
	for number := 1; number <= count; number++ {
		size, err := k.partSize(ctx, v, number)
		if err != nil || size < 0 || size > min(maxPartBytes, v.Size-offset) || (size < minPartBytes && number < count) {
			return nil, err
		}
		parts, offset = append(parts, extent{offset, size}), offset+size
	}
	if offset != v.Size {
		return nil, nil
	}
	return parts, nil
}

// partSize returns -1 if the source does not say.
func (k *key) partSize(ctx context.Context, v version, number int) (size int64, err error) {
	// SeaweedFS heeds the number only in a GET, which costs a connection since it is not read.
	for _, method := range []string{http.MethodHead, http.MethodGet} {
		r := v.request(method, k.bucket.name)
		r.Query.Set("partNumber", strconv.Itoa(number))
		size, err = k.source.length(ctx, r)
		if err != nil || size != v.Size {
			break
		}
	}
	if status := s3client.StatusOf(err); s3client.IsAbsent(err) || status == http.StatusBadRequest || status == http.StatusRequestedRangeNotSatisfiable {
		return -1, nil
	}
	return size, err
}

func (c *client) length(ctx context.Context, r s3client.Request) (bytes int64, err error) {
	err = c.Retry(ctx, func() error {
		response, err := c.Send(ctx, r)
		if err != nil {
			return err
		}
		bytes = response.ContentLength
		return response.Body.Close()
	})
	return bytes, err
}
