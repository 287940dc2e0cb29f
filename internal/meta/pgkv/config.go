package pgkv

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	defaultReaders = 16
	connectTimeout = 5 * time.Second
)

// parseURL returns the configuration of the pool for reads. Its errors quote no
// part of a malformed URL, since any part might be the password.
func parseURL(url string) (*pgxpool.Config, error) {
	if err := checkURL(url); err != nil {
		return nil, refused(err)
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, refused(fmt.Errorf("the URL is not valid: %s", parseFailure(err)))
	}
	if !strings.Contains(url, "pool_max_conns=") {
		config.MaxConns = defaultReaders
	}
	if config.PingTimeout == 0 {
		config.PingTimeout = connectTimeout
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	config.ConnConfig.ValidateConnect = requirePrimary
	return config, nil
}

// checkURL refuses a password with a bare @, / or ?. Part of it would be taken
// for the host or the database, which errors name.
func checkURL(url string) error {
	scheme, rest, _ := strings.Cut(url, "://")
	if scheme != "postgres" && scheme != "postgresql" || rest == "" {
		return errors.New("the URL is not of the form postgres://USER:PASSWORD@HOST/DATABASE")
	}
	if at := strings.LastIndexByte(rest, '@'); at >= 0 && strings.ContainsAny(rest[:at], "@/?") {
		return errors.New("the URL is ambiguous: within a name or password write @ as %40, / as %2F and ? as %3F")
	}
	return nil
}

// parseFailure returns the driver's reason, without the text that it quotes.
func parseFailure(err error) string {
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return file.Error()
	}
	failure, ok := errors.AsType[*pgconn.ParseConfigError](err)
	if !ok {
		return "it cannot be parsed"
	}
	bare := *failure
	bare.ConnString = ""
	reason := strings.TrimPrefix(bare.Error(), "cannot parse ``: ")
	if quote := strings.IndexAny(reason, "(:\"`"); quote >= 0 {
		reason = reason[:quote]
	}
	return strings.TrimSpace(reason)
}

// writersConfig allows one connection for commits, and one for tidying.
func writersConfig(readers *pgxpool.Config) *pgxpool.Config {
	config := readers.Copy()
	config.MaxConns, config.MinConns, config.MinIdleConns = 2, 0, 0
	return config
}
