package admin

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	keysPath   = "/v1/keys"
	revokePath = "/v1/keys/revoke"
)

// A KeyRequest has the fields of accounts.KeyRequest.
type KeyRequest struct {
	Account   string `json:"account"`
	AccessKey string `json:"access_key,omitempty"`
	SecretKey string `json:"secret_key,omitempty"`
	Bucket    string `json:"bucket,omitempty"`
	ReadOnly  bool   `json:"read_only,omitempty"`
	// Policy is the document's text, or nil for no policy. An empty text is an error.
	Policy  *string   `json:"policy,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
}

// A Key is an issued access key, without its secret.
type Key struct {
	AccessKey string          `json:"access_key"`
	Account   string          `json:"account"`
	Bucket    string          `json:"bucket,omitempty"`
	ReadOnly  bool            `json:"read_only"`
	Policy    json.RawMessage `json:"policy,omitempty"`
	Created   time.Time       `json:"created"`
	Expires   time.Time       `json:"expires,omitzero"`
	Expired   bool            `json:"expired"`
}

// A NewKey is the only answer that has a secret.
type NewKey struct {
	Key
	SecretKey string `json:"secret_key"`
	// BucketOwner is empty unless the key is for a bucket, and that exists.
	BucketOwner string `json:"bucket_owner,omitempty"`
}

type revokeRequest struct {
	AccessKey string `json:"access_key"`
}

func keyOf(key *catalog.Key) Key {
	limits := accounts.LimitsOf(key.Policy)
	return Key{
		AccessKey: key.AccessKey, Account: key.Account, Bucket: limits.Bucket, ReadOnly: limits.ReadOnly, Policy: limits.Policy,
		Created: key.Created.UTC(), Expires: key.Expires.UTC(), Expired: !key.Expires.IsZero() && !time.Now().Before(key.Expires),
	}
}

func (s *Server) addKey(ctx context.Context, request KeyRequest) (NewKey, error) {
	limits := accounts.Limits{Bucket: request.Bucket, ReadOnly: request.ReadOnly}
	if request.Policy != nil {
		limits.Policy = append([]byte{}, *request.Policy...)
	}
	key, secret, err := s.config.Keys.Issue(ctx, accounts.KeyRequest{
		Account: request.Account, AccessKey: request.AccessKey, Secret: request.SecretKey, Limits: limits, Expires: request.Expires,
	})
	if err != nil {
		return NewKey{}, err
	}
	s.log.Info("issued a key", zap.String("access_key", key.AccessKey), zap.String("account", key.Account))
	issued := NewKey{Key: keyOf(key), SecretKey: secret}
	if request.Bucket != "" {
		// The key exists by now and its secret is shown only once, so an error here is ignored.
		if bucket, err := s.config.Catalog.Bucket(ctx, request.Bucket); err == nil {
			issued.BucketOwner = bucket.Owner
		}
	}
	return issued, nil
}

func (s *Server) listKeys(ctx context.Context, _ empty) ([]Key, error) {
	stored, err := s.config.Catalog.Keys(ctx)
	list := make([]Key, len(stored))
	for i, key := range stored {
		list[i] = keyOf(key)
	}
	return list, err
}

func (s *Server) revokeKey(ctx context.Context, request revokeRequest) (empty, error) {
	err := s.config.Keys.Revoke(ctx, request.AccessKey)
	if err == nil {
		s.log.Info("revoked a key", zap.String("access_key", request.AccessKey))
	}
	return empty{}, err
}

// AddKey issues a key.
func (c *Client) AddKey(ctx context.Context, request KeyRequest) (NewKey, error) {
	return callJSON[NewKey](ctx, c, http.MethodPost, keysPath, request)
}

// Keys returns the issued keys, in order.
func (c *Client) Keys(ctx context.Context) ([]Key, error) {
	return callJSON[[]Key](ctx, c, http.MethodGet, keysPath, nil)
}

// RevokeKey returns once no gateway accepts the key.
func (c *Client) RevokeKey(ctx context.Context, accessKey string) error {
	_, err := callJSON[empty](ctx, c, http.MethodPost, revokePath, revokeRequest{accessKey})
	return err
}
