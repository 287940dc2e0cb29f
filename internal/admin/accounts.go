package admin

import (
	"context"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const accountsPath = "/v1/accounts"

// An Account owns buckets and has keys.
type Account struct {
	Name  string `json:"name"`
	Email string `json:"email,omitempty"`
	// Created is zero for root.
	Created time.Time `json:"created,omitzero"`
}

type accountRequest struct {
	Name  string `json:"name"`
	Email string `json:"email"`
}

func accountOf(account *catalog.Account) Account {
	return Account{Name: account.Name, Email: account.Email, Created: account.Created.UTC()}
}

func (s *Server) addAccount(ctx context.Context, request accountRequest) (Account, error) {
	account, err := s.config.Keys.AddAccount(ctx, request.Name, request.Email)
	if err != nil {
		return Account{}, err
	}
	s.log.Info("added an account", zap.String("account", account.Name))
	return accountOf(account), nil
}

func (s *Server) listAccounts(ctx context.Context, _ empty) ([]Account, error) {
	stored, err := s.config.Catalog.Accounts(ctx)
	list := make([]Account, len(stored))
	for i, account := range stored {
		list[i] = accountOf(account)
	}
	return list, err
}

// AddAccount makes an account. The email address may be empty.
func (c *Client) AddAccount(ctx context.Context, name, email string) (Account, error) {
	return callJSON[Account](ctx, c, http.MethodPost, accountsPath, accountRequest{name, email})
}

// Accounts returns root, and then the others by name.
func (c *Client) Accounts(ctx context.Context) ([]Account, error) {
	return callJSON[[]Account](ctx, c, http.MethodGet, accountsPath, nil)
}
