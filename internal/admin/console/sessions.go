package console

import (
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"sync"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/identity/accounts"
)

const (
	sessionLifetime = 12 * time.Hour
	// maxSessionsPerKey bounds the table by the keys that there are, and lets no key's logins end another's.
	maxSessionsPerKey = 32
)

// A session is a login. It is kept in memory alone, since it holds the secret.
type session struct {
	signer   auth.Signer
	identity accounts.Identity
	expires  time.Time
	// cookie identifies the session, and each request must also send token in a header. A download is a plain
	// link, which ends up in histories and logs, so it has a token of its own that allows nothing else.
	cookie, token, downloadToken string
}

type sessions struct {
	mu sync.Mutex
	// live is keyed by the cookie's digest, so that the time of a lookup reveals nothing about a cookie.
	live map[[sha256.Size]byte]*session
}

func (s *sessions) begin(signer auth.Signer, identity accounts.Identity) *session {
	now := time.Now()
	begun := &session{
		signer: signer, identity: identity, expires: now.Add(sessionLifetime),
		cookie: rand.Text(), token: rand.Text(), downloadToken: rand.Text(),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.live == nil {
		s.live = map[[sha256.Size]byte]*session{}
	}
	maps.DeleteFunc(s.live, func(_ [sha256.Size]byte, old *session) bool { return !now.Before(old.expires) })
	count, oldest := 0, begun
	for _, other := range s.live {
		if other.signer.AccessKey == signer.AccessKey {
			count++
			if !other.expires.After(oldest.expires) {
				oldest = other
			}
		}
	}
	if count >= maxSessionsPerKey {
		delete(s.live, digest(oldest.cookie))
	}
	s.live[digest(begun.cookie)] = begun
	return begun
}

// find returns nil unless the session is live.
func (s *sessions) find(cookie string) *session {
	s.mu.Lock()
	defer s.mu.Unlock()
	if found := s.live[digest(cookie)]; found != nil && time.Now().Before(found.expires) {
		return found
	}
	return nil
}

func (s *sessions) end(ended *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.live, digest(ended.cookie))
}

func digest(secret string) [sha256.Size]byte { return sha256.Sum256([]byte(secret)) }

// secretsEqual compares digests, so that its time tells nothing of either secret.
func secretsEqual(a, b string) bool { return digest(a) == digest(b) }
