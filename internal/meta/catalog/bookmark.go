package catalog

import (
	"context"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A bookmark records how far a long job has come, in a format of the job's own.
// Losing it only costs time. So it is stored among the leases, which exports
// leave out and older releases do not scan.
const bookmarkPrefix = "bookmark/"

// Bookmarks returns them all, by name.
func (c *Catalog) Bookmarks(ctx context.Context) (map[string][]byte, error) {
	prefix, bookmarks := nameKey(leaseSpace, bookmarkPrefix), map[string][]byte{}
	err := c.scan(ctx, prefix, func(entries []kv.Entry) error {
		for _, entry := range entries {
			bookmarks[string(entry.Key[len(prefix):])] = entry.Value
		}
		return nil
	})
	return bookmarks, err
}

// SetBookmark replaces a bookmark. With no value, it removes it.
func (c *Catalog) SetBookmark(ctx context.Context, name string, value []byte) error {
	base, err := c.Revision(ctx)
	if err != nil {
		return err
	}
	key, txn := nameKey(leaseSpace, bookmarkPrefix+name), kv.NewTxn(kv.Revision(base))
	if len(value) == 0 {
		txn.Delete(key)
	} else {
		txn.Put(key, value)
	}
	return c.commit(ctx, txn)
}
