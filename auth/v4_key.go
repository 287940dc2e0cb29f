package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"strings"
	"sync"
)

const maxCachedKeys = 4096

// signingKey is the HMAC key that Signature V4 derives from a secret and a scope.
type signingKey [sha256.Size]byte

func deriveKey(secret string, scope scope) signingKey {
	key := []byte("AWS4" + secret)
	for _, step := range []string{scope.day, scope.region, "s3", "aws4_request"} {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(step))
		key = mac.Sum(nil)
	}
	return signingKey(key)
}

// keyCache saves the four HMACs of deriveKey. It is indexed by all of that
// function's inputs, and not by access key, so an entry cannot go stale.
type keyCache struct {
	mutex sync.RWMutex
	keys  map[keyInputs]signingKey
}

type keyInputs struct {
	secret string
	scope  scope
}

func (c *keyCache) get(secret string, scope scope) (signingKey, bool) {
	c.mutex.RLock()
	defer c.mutex.RUnlock()
	key, ok := c.keys[keyInputs{secret, scope}]
	return key, ok
}

// put adds a key, in place of an arbitrary one if the cache is full. Only a key
// that has verified a request belongs here: the client chooses the scope, so
// strangers could otherwise push out every useful entry.
func (c *keyCache) put(secret string, s scope, key signingKey) {
	// The scope's strings are slices of a header, which must not be kept alive.
	inputs := keyInputs{secret, scope{strings.Clone(s.day), strings.Clone(s.region)}}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.keys == nil {
		c.keys = make(map[keyInputs]signingKey)
	}
	if len(c.keys) >= maxCachedKeys {
		for victim := range c.keys {
			delete(c.keys, victim)
			break
		}
	}
	c.keys[inputs] = key
}
