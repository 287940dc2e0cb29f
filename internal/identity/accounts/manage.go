package accounts

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/mail"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	maxEmailBytes = 254
	// An access key has no character that is special in a signature or a URL.
	accessKeyPattern = `^[A-Za-z0-9][A-Za-z0-9._@-]{2,127}$`
	accountPattern   = `^[a-z0-9][a-z0-9._-]{0,63}$`

	minSecretBytes, maxSecretBytes = 8, 256
)

// An InvalidError says what is wrong with an account or a key that was asked for.
type InvalidError struct{ Reason string }

func (e *InvalidError) Error() string { return e.Reason }

func invalidf(format string, args ...any) error { return &InvalidError{fmt.Sprintf(format, args...)} }

func matches(pattern, text string) bool { return regexp.MustCompile(pattern).MatchString(text) }

// AddAccount makes an account. Its email address, by which an ACL can name it, may be empty.
func (d *Directory) AddAccount(ctx context.Context, name, email string) (*catalog.Account, error) {
	switch {
	case !matches(accountPattern, name):
		return nil, invalidf("the account name %.80q must have up to 64 lower-case letters, digits, '-', '_' and '.', and start with a letter or digit", name)
	case name == "anonymous":
		return nil, invalidf("the account name %q is reserved: policies use it for requests that nobody signed", name)
	case email != "" && !isEmail(email):
		return nil, invalidf("%.80q is not an email address such as ada@example.com", email)
	}
	account := &catalog.Account{Name: name, Email: email}
	return account, d.catalog.CreateAccount(ctx, account)
}

func isEmail(text string) bool {
	address, err := mail.ParseAddress(text)
	return err == nil && address.Address == text && len(text) <= maxEmailBytes
}

// A KeyRequest describes a key to issue.
type KeyRequest struct {
	Account string
	// AccessKey and Secret are generated if both are empty.
	AccessKey, Secret string
	Limits
	// Expires is zero for a key that never expires.
	Expires time.Time
}

// Issue stores a new key, and returns it with its secret. The catalog gets the secret only in encrypted form.
func (d *Directory) Issue(ctx context.Context, request KeyRequest) (*catalog.Key, string, error) {
	if request.AccessKey == "" && request.Secret == "" {
		request.AccessKey, request.Secret = "FS"+rand.Text()[:18], rand.Text()+rand.Text()[:14]
	}
	if err := d.check(request); err != nil {
		return nil, "", err
	}
	policy, err := request.compile()
	if err != nil {
		return nil, "", err
	}
	key := &catalog.Key{AccessKey: request.AccessKey, Account: request.Account, Policy: policy, Expires: request.Expires}
	if key.WrappedSecret, err = d.ring.Wrap(ctx, wrappingLabel(key), []byte(request.Secret)); err != nil {
		return nil, "", fmt.Errorf("wrap the secret: %w", err)
	}
	if err := d.catalog.CreateKey(ctx, key); err != nil {
		return nil, "", err
	}
	return key, request.Secret, nil
}

// check validates a request. Its errors quote neither the secret nor the access key, in case the two were swapped.
func (d *Directory) check(request KeyRequest) error {
	switch secret := request.Secret; {
	case request.AccessKey == "" || secret == "":
		return invalidf("give both an access key and a secret key, or neither to have them generated")
	case request.AccessKey == d.rootAccessKey:
		return invalidf("that access key is the root key's")
	case !matches(accessKeyPattern, request.AccessKey):
		return invalidf("an access key must have from 3 to 128 letters, digits, '-', '_', '.' and '@', and start with a letter or digit")
	case secret == d.root.Secret:
		return invalidf("that secret key is the root key's, and whoever holds it could sign as root")
	case len(secret) < minSecretBytes || len(secret) > maxSecretBytes:
		return invalidf("a secret key must have from %d to %d characters", minSecretBytes, maxSecretBytes)
	case secret != strings.TrimSpace(secret) || strings.ContainsFunc(secret, func(r rune) bool { return !unicode.IsPrint(r) }):
		return invalidf("the secret key has a control or invisible character, or a space at one end")
	case !request.Expires.IsZero() && !request.Expires.After(time.Now()):
		return invalidf("the key would expire at %s, which has passed", request.Expires.UTC().Format(time.RFC3339))
	}
	return nil
}

// Revoke removes an issued key. Requests that it has begun are not cut off.
func (d *Directory) Revoke(ctx context.Context, accessKey string) error {
	if accessKey == d.rootAccessKey {
		return invalidf("the root key cannot be revoked: restart the gateways with another")
	}
	return d.catalog.DeleteKey(ctx, accessKey)
}
