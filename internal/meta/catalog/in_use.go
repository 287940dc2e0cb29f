package catalog

import (
	"context"
	"slices"
)

// AnyInUse reports whether the catalog refers to any of the places.
func (c *Catalog) AnyInUse(ctx context.Context, places []Place) (bool, error) {
	for batch := range slices.Chunk(places, 1024) {
		var keys [][]byte
		for _, place := range batch {
			keys = append(keys, place.recordKey(), idKey(remoteCopySpace, place.ID))
		}
		result, err := c.get(ctx, keys...)
		if err != nil {
			return false, err
		}
		for i, place := range batch {
			inUse, err := isInUse(place, result.Entries[2*i])
			if inUse || err != nil || result.Entries[2*i+1].Exists() {
				return err == nil, err
			}
		}
	}
	return false, nil
}

// recordKey returns the key of the blob or the volume that may be at the place.
func (p Place) recordKey() []byte {
	if p.Table == HotTable {
		return idKey(blobSpace, p.ID)
	}
	return idKey(volumeSpace, p.ID)
}
