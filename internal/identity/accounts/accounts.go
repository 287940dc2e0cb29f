// Package accounts issues access keys to accounts, and says whose a key is.
package accounts

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base/memo"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/keyring"
)

// cacheBytes bounds the memory for keys that are kept decrypted and parsed.
const cacheBytes = 16 << 20

// An Identity is who signed a request. The zero value is an anonymous caller.
type Identity struct {
	Account string
	// Root says that it was the root key, which administers every account.
	Root bool
	// KeyPolicy is nil unless the key is limited. It must then allow whatever the key does.
	KeyPolicy *auth.Policy
}

// A Directory holds the accounts and their keys. It is safe for concurrent use.
type Directory struct {
	catalog       *catalog.Catalog
	ring          *keyring.Ring
	rootAccessKey string
	root          auth.Key
	cache         *memo.Memo[cacheKey, auth.Key]
}

// A cacheKey names a key's record, which never changes. An access key that is revoked and issued
// again gets another revision, so the cache cannot return its old secret.
type cacheKey struct {
	accessKey string
	revision  catalog.Revision
}

// New returns the directory in a catalog, with a root key that is not stored there.
func New(store *catalog.Catalog, ring *keyring.Ring, rootAccessKey, rootSecret string) *Directory {
	return &Directory{
		catalog: store, ring: ring, rootAccessKey: rootAccessKey, cache: memo.New[cacheKey, auth.Key](cacheBytes),
		root: auth.Key{Secret: rootSecret, Principal: Identity{Account: catalog.RootAccount, Root: true}},
	}
}

// Lookup is an auth.Config.Lookup whose Principal is an Identity. It reads the
// catalog every time, so a key that is revoked fails at once on every gateway.
func (d *Directory) Lookup(ctx context.Context, accessKey string) (auth.Key, error) {
	if accessKey == d.rootAccessKey {
		return d.root, nil
	}
	key, err := d.catalog.Key(ctx, accessKey)
	if errors.Is(err, catalog.ErrNoSuchAccessKey) || err == nil && !key.Expires.IsZero() && !time.Now().Before(key.Expires) {
		return auth.Key{}, auth.ErrUnknownKey
	} else if err != nil {
		return auth.Key{}, err
	}
	id := cacheKey{key.AccessKey, key.Issue}
	if decoded, ok := d.cache.Get(id); ok {
		return decoded, nil
	}
	decoded, err := d.decode(ctx, key)
	if err != nil {
		return auth.Key{}, fmt.Errorf("the key %q: %w", accessKey, err)
	}
	d.cache.Put(id, decoded, len(key.Policy))
	return decoded, nil
}

func (d *Directory) decode(ctx context.Context, key *catalog.Key) (auth.Key, error) {
	secret, err := d.ring.Unwrap(ctx, wrappingLabel(key), key.WrappedSecret)
	identity := Identity{Account: key.Account}
	if err == nil && len(key.Policy) > 0 {
		identity.KeyPolicy, err = auth.ParseKeyPolicy(key.Policy)
	}
	return auth.Key{Secret: string(secret), Principal: identity}, err
}

// wrappingLabel ties an encrypted secret to its key and account. Stored secrets depend on this text.
func wrappingLabel(key *catalog.Key) string {
	return fmt.Sprintf("flatstore secret of %q in %q", key.AccessKey, key.Account)
}
