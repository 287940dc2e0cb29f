package restore

import (
	"context"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// loadExport replaces the backup's catalog with the export. Access keys that
// the newer backup no longer has stay revoked: a key is revoked because someone
// else may have it, so a restore must not make it work again.
func (j *job) loadExport(ctx context.Context, store kv.Store) error {
	later, err := accessKeys(ctx, catalog.New(j.store))
	if err != nil {
		return err
	}
	if err := j.store.Clear(catalog.Span()); err != nil {
		return err
	}
	if err := j.Export.Load(ctx, store); err != nil || !j.backupIsNewer {
		return err
	}
	names := catalog.New(store)
	exported, err := accessKeys(ctx, names)
	if err != nil {
		return err
	}
	for _, key := range exported {
		if _, found := slices.BinarySearch(later, key); found {
			continue
		}
		if err := names.DeleteKey(ctx, key); err != nil {
			return err
		}
		j.StillRevoked = append(j.StillRevoked, key)
	}
	return nil
}

// noteUncheckedKeys lists an export's access keys for the operator, unless they
// were checked against a newer backup.
func (j *job) noteUncheckedKeys(ctx context.Context, names *catalog.Catalog) (err error) {
	if j.Export != nil && !j.backupIsNewer {
		j.UncheckedKeys, err = accessKeys(ctx, names)
	}
	return err
}

// accessKeys returns those that have been issued, in order.
func accessKeys(ctx context.Context, names *catalog.Catalog) (ids []string, err error) {
	keys, err := names.Keys(ctx)
	for _, key := range keys {
		ids = append(ids, key.AccessKey)
	}
	return ids, err
}
