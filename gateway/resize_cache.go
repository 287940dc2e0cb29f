package gateway

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base/cache"
	"github.com/flatstore/flatstore/internal/base/memo"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/resize"
)

// refusedImageBytes bounds what is remembered of the images that could not be resized.
const refusedImageBytes = 1 << 20

// A contentID names bytes that never change. So nothing that is kept under one can be
// stale: after an overwrite or a delete, no lookup leads to it.
type contentID [sha256.Size]byte

// contentIDOf needs the object's parts loaded. It hashes where the bytes are stored, and not their MD5:
// with an MD5 collision, one writer could have its image served in place of another's.
func contentIDOf(object *catalog.Object) contentID {
	hash := sha256.New()
	for _, part := range object.Parts {
		fmt.Fprintf(hash, "%d %x %x\n", part.Size, part.Blob[:], part.Inline)
	}
	return contentID(hash.Sum(nil))
}

type imageKey struct {
	content contentID
	spec    resize.Spec
}

// An imageCache resizes each image once. It knows nothing of names or rights.
type imageCache struct {
	resizer *resize.Resizer
	results *cache.Cache[imageKey]
	// refusals remembers failures. One that applies to every size, such as "not an image", is under the zero spec.
	refusals *memo.Memo[imageKey, error]
}

func newImageCache(config resize.Config) imageCache {
	resizer := resize.New(config)
	return imageCache{
		// A result counts against the resizer's memory until it is evicted, and its last user has released it.
		resizer: resizer, results: cache.New[imageKey](config.CacheBytes, resizer.Release),
		refusals: memo.New[imageKey, error](refusedImageBytes),
	}
}

func (c imageCache) get(ctx context.Context, key imageKey, original resize.Original, startBy time.Time) (*cache.Entry, error) {
	return c.results.Get(ctx, key, func() ([]byte, error) {
		anySpec := imageKey{content: key.content}
		for _, under := range [...]imageKey{anySpec, key} {
			if refusal, ok := c.refusals.Get(under); ok {
				return nil, refusal
			}
		}
		result, err := c.resizer.Resize(ctx, original, key.spec, startBy)
		if errors.Is(err, resize.ErrNotImage) {
			c.refusals.Put(anySpec, err, len(err.Error()))
		} else if errors.Is(err, resize.ErrTooLarge) {
			c.refusals.Put(key, err, len(err.Error()))
		}
		return result, err
	})
}
