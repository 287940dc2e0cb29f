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

// memoBytes bounds the keys that are kept unwrapped and parsed.
const memoBytes = 16 << 20

// An Identity is who signed a request. The zero value is nobody.
type Identity struct {
	Account string
	// Root says that it was the root key, which administers every account.
	Root bool
	// KeyPolicy is nil unless the key is limited. It must then allow whatever the key does.
	KeyPolicy *auth.Policy
}

// A Directory is safe for concurrent use.
type Directory struct {
	catalog       *catalog.Catalog
	ring          *keyring.Ring
	rootAccessKey string
	root          auth.Key
	opened        *memo.Memo[issue, auth.Key]
}

// An issue is one key for good: its record is never rewritten.
type issue struct {
	accessKey string
	mark      catalog.Revision
}

// New returns the directory in a catalog, with a root key that is not stored there.
func New(names *catalog.Catalog, ring *keyring.Ring, rootAccessKey, rootSecret string) *Directory {
	return &Directory{
		catalog: names, ring: ring, rootAccessKey: rootAccessKey, opened: memo.New[issue, auth.Key](memoBytes),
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
	id := issue{key.AccessKey, key.Issue}
	if opened, ok := d.opened.Get(id); ok {
		return opened, nil
	}
	opened, err := d.open(ctx, key)
	if err != nil {
		return auth.Key{}, fmt.Errorf("the key %q: %w", accessKey, err)
	}
	d.opened.Put(id, opened, len(key.Policy))
	return opened, nil
}

func (d *Directory) open(ctx context.Context, key *catalog.Key) (auth.Key, error) {
	secret, err := d.ring.Unwrap(ctx, purposeOf(key), key.WrappedSecret)
	identity := Identity{Account: key.Account}
	if err == nil && len(key.Policy) > 0 {
		identity.KeyPolicy, err = auth.ParseKeyPolicy(key.Policy)
	}
	return auth.Key{Secret: string(secret), Principal: identity}, err
}

func purposeOf(key *catalog.Key) string {
	return fmt.Sprintf("flatstore secret of %q in %q", key.AccessKey, key.Account)
}
