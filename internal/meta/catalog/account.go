package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// RootAccount exists from the start, and has no record.
const RootAccount = "root"

// An Account owns buckets and has keys. Accounts are never removed, so a name in
// an ACL or a policy cannot come to mean somebody else.
type Account struct {
	Name, Email string
	Created     time.Time
}

// A Key is an access key that was issued to an account.
type Key struct {
	AccessKey, Account string
	// WrappedSecret is the secret key, encrypted. The catalog cannot read it.
	WrappedSecret []byte
	// Policy, unless it is empty, bounds what the key may do.
	Policy []byte
	// Expires is zero if the key never expires.
	Created, Expires time.Time
	// Issue tells apart keys that had the same AccessKey at different times.
	Issue Revision
}

// CreateAccount records an account, and sets its Created.
func (c *Catalog) CreateAccount(ctx context.Context, account *Account) error {
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, nameKey(accountSpace, account.Name), emailKey(account.Email))
		switch {
		case err != nil:
			return nil, err
		case result.Entries[0].Exists() || account.Name == RootAccount:
			return nil, fmt.Errorf("the account %q %w", account.Name, ErrExists)
		case result.Entries[1].Exists():
			return nil, fmt.Errorf("an account with the email address %q %w", account.Email, ErrExists)
		}
		account.Created = c.now()
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(result.Entries...)
		txn.Put(result.Entries[0].Key, encodeAccount(account))
		if account.Email != "" {
			txn.Put(result.Entries[1].Key, encodeAccount(account))
		}
		return txn, nil
	})
}

func emailKey(email string) []byte { return nameKey(emailSpace, strings.ToLower(email)) }

// Account looks an account up by name.
func (c *Catalog) Account(ctx context.Context, name string) (*Account, error) {
	if name == RootAccount {
		return &Account{Name: name}, nil
	}
	return lookUp(ctx, c, nameKey(accountSpace, name), ErrNoSuchAccount, decodeAccount)
}

// AccountByEmail looks an account up by its address, in either case.
func (c *Catalog) AccountByEmail(ctx context.Context, email string) (*Account, error) {
	return lookUp(ctx, c, emailKey(email), ErrNoSuchAccount, decodeAccount)
}

// Accounts returns root, and then every other account in order of name.
func (c *Catalog) Accounts(ctx context.Context) ([]*Account, error) {
	accounts, err := all(ctx, c, accountSpace, decodeAccount)
	return slices.Insert(accounts, 0, &Account{Name: RootAccount}), err
}

// CreateKey records a key, and sets its Created.
func (c *Catalog) CreateKey(ctx context.Context, key *Key) error {
	if _, err := c.Account(ctx, key.Account); err != nil {
		return fmt.Errorf("%q: %w", key.Account, err)
	}
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, nameKey(keySpace, key.AccessKey))
		if err != nil {
			return nil, err
		}
		if result.Entries[0].Exists() {
			return nil, fmt.Errorf("the access key %q %w", key.AccessKey, ErrExists)
		}
		key.Created = c.now()
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(result.Entries...)
		txn.Put(result.Entries[0].Key, encodeKey(key))
		return txn, nil
	})
}

// Key looks a key up. It may have expired.
func (c *Catalog) Key(ctx context.Context, accessKey string) (*Key, error) {
	return lookUp(ctx, c, nameKey(keySpace, accessKey), ErrNoSuchAccessKey, decodeKey)
}

// Keys returns every issued key, in order.
func (c *Catalog) Keys(ctx context.Context) ([]*Key, error) { return all(ctx, c, keySpace, decodeKey) }

// DeleteKey removes a key.
func (c *Catalog) DeleteKey(ctx context.Context, accessKey string) error {
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, nameKey(keySpace, accessKey))
		if errors.Is(err, kv.ErrInvalid) || err == nil && !result.Entries[0].Exists() {
			return nil, fmt.Errorf("%.64q: %w", accessKey, ErrNoSuchAccessKey)
		} else if err != nil {
			return nil, err
		}
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(result.Entries...)
		txn.Delete(result.Entries[0].Key)
		return txn, nil
	})
}

// Keyring returns the record that holds the keys of server-side encryption,
// which is opaque to the catalog, or nil.
func (c *Catalog) Keyring(ctx context.Context) ([]byte, error) {
	result, err := c.get(ctx, []byte{keyringSpace})
	if err != nil || !result.Entries[0].Exists() {
		return nil, err
	}
	return result.Entries[0].Value, nil
}

// UpdateKeyring replaces the keyring record with what alter returns, unless
// that is nil. alter may be called more than once, and its error is returned as
// it is.
func (c *Catalog) UpdateKeyring(ctx context.Context, alter func(stored []byte) ([]byte, error)) error {
	return c.update(ctx, func() (*kv.Txn, error) {
		result, err := c.get(ctx, []byte{keyringSpace})
		if err != nil {
			return nil, err
		}
		next, err := alter(result.Entries[0].Value)
		if err != nil || next == nil {
			return nil, err
		}
		txn := kv.NewTxn(result.Revision)
		txn.IfUnchanged(result.Entries...)
		txn.Put(result.Entries[0].Key, next)
		return txn, nil
	})
}
