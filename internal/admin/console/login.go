package console

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/identity/accounts"
)

const (
	tokenHeader       = "X-Flatstore-Token"
	maxAccessKeyBytes = 256
)

// errWrongKey does not say which of the two is wrong, so that it does not reveal which access keys exist.
var errWrongKey = errors.New("the access key or the secret key is wrong")

type sessionDescription struct {
	AccessKey     string `json:"access_key"`
	Account       string `json:"account"`
	Root          bool   `json:"root"`
	Endpoint      string `json:"endpoint"`
	Version       string `json:"version"`
	Token         string `json:"token"`
	DownloadToken string `json:"download_token"`
}

func (c *Console) logIn(w http.ResponseWriter, r *http.Request) {
	var request struct {
		AccessKey string `json:"access_key"`
		SecretKey string `json:"secret_key"`
	}
	if !readJSON(w, r, &request) {
		return
	}
	origin := c.config.Proxies.OriginOf(r)
	wait, refund := c.loginLimiter.take(origin.Address())
	if wait > 0 {
		seconds := int(math.Ceil(wait.Seconds()))
		w.Header().Set("Retry-After", strconv.Itoa(seconds))
		refuse(w, http.StatusTooManyRequests, "SlowDown", fmt.Sprintf("Too many logins have failed from %s. Try again in %d s.", origin.Address(), seconds))
		return
	}
	// Keys are pasted, and often with a space.
	signer := auth.Signer{AccessKey: strings.TrimSpace(request.AccessKey), Secret: strings.TrimSpace(request.SecretKey), Region: c.config.Region}
	identity, err := c.identify(r.Context(), signer)
	if errors.Is(err, errWrongKey) {
		// The access key is left out, since a secret may have been pasted in its place.
		c.log.Warn("a login failed", zap.String("client", origin.Client))
		refuse(w, http.StatusForbidden, "AccessDenied", "The access key or the secret key is wrong.")
		return
	}
	refund()
	if err != nil {
		c.refuseUnavailable(w, err)
		return
	}
	s := c.sessions.begin(signer, identity)
	c.log.Info("logged in", zap.String("client", origin.Client), zap.String("access_key", signer.AccessKey))
	c.setCookie(w, r, s.cookie, int(sessionLifetime.Seconds()))
	c.describeSession(w, r, s)
}

// logOut does not check the key, so that it works while the catalog is down.
func (c *Console) logOut(w http.ResponseWriter, r *http.Request) {
	s := c.sessionOf(r)
	if s == nil {
		refuseLoggedOut(w)
		return
	}
	c.sessions.end(s)
	c.setCookie(w, r, "", -1)
	reply(w, http.StatusOK, struct{}{})
}

func (c *Console) describeSession(w http.ResponseWriter, r *http.Request, s *session) {
	reply(w, http.StatusOK, sessionDescription{
		AccessKey: s.signer.AccessKey, Account: s.identity.Account, Root: s.identity.Root,
		Endpoint: c.endpoint(r).String(), Version: c.config.Version, Token: s.token, DownloadToken: s.downloadToken,
	})
}

func (c *Console) identify(ctx context.Context, signer auth.Signer) (accounts.Identity, error) {
	if signer.AccessKey == "" || len(signer.AccessKey) > maxAccessKeyBytes {
		return accounts.Identity{}, errWrongKey
	}
	key, err := c.config.Lookup(ctx, signer.AccessKey)
	switch {
	case err != nil && !errors.Is(err, auth.ErrUnknownKey):
		return accounts.Identity{}, err
	case err != nil, signer.Secret == "", !secretsEqual(key.Secret, signer.Secret):
		return accounts.Identity{}, errWrongKey
	}
	return key.Principal.(accounts.Identity), nil
}

// withSession checks the key again each time, so that a session ends when that is revoked or expires.
func (c *Console) withSession(handle func(http.ResponseWriter, *http.Request, *session)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		s := c.sessionOf(r)
		if s != nil {
			if _, err := c.identify(r.Context(), s.signer); errors.Is(err, errWrongKey) {
				c.sessions.end(s)
				s = nil
			} else if err != nil {
				c.refuseUnavailable(w, err)
				return
			}
		}
		if s == nil {
			refuseLoggedOut(w)
			return
		}
		handle(w, r, s)
	}
}

// sessionOf tries every cookie of the name, since a page on another port can add its own.
func (c *Console) sessionOf(r *http.Request) *session {
	for _, cookie := range r.CookiesNamed(c.cookieName(r)) {
		switch s := c.sessions.find(cookie.Value); {
		case s == nil:
		case secretsEqual(r.Header.Get(tokenHeader), s.token), r.URL.Path == downloadPath && secretsEqual(r.URL.Query().Get("token"), s.downloadToken):
			return s
		}
	}
	return nil
}

func refuseLoggedOut(w http.ResponseWriter) {
	refuse(w, http.StatusUnauthorized, "LoggedOut", "The session has ended. Log in again.")
}

func (c *Console) refuseUnavailable(w http.ResponseWriter, err error) {
	c.log.Warn("a key cannot be checked", zap.Error(err))
	refuse(w, http.StatusServiceUnavailable, "Unavailable", "Issued keys cannot be checked now. The root key still works, and the overview says what is wrong.")
}

// cookieName keeps apart the consoles on one host's ports.
func (c *Console) cookieName(r *http.Request) string {
	host := digest(c.config.Proxies.OriginOf(r).Host)
	return fmt.Sprintf("flatstore-%x", host[:4])
}

func (c *Console) setCookie(w http.ResponseWriter, r *http.Request, value string, maxAgeSeconds int) {
	http.SetCookie(w, &http.Cookie{
		Name: c.cookieName(r), Value: value, Path: api, MaxAge: maxAgeSeconds,
		HttpOnly: true, SameSite: http.SameSiteStrictMode, Secure: c.config.Proxies.OriginOf(r).Secure(),
	})
}
