package auth

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"
	"time"
)

func TestKeyCacheIsBoundedAndClosedToStrangers(t *testing.T) {
	verifier := NewVerifier(Config{Lookup: func(context.Context, string) (Key, error) { return Key{Secret: "right"}, nil }})
	flood := func(secret string) {
		var group sync.WaitGroup
		for worker := range 4 {
			group.Go(func() {
				for i := worker; i < maxCachedKeys+100; i += 4 {
					r := httptest.NewRequest(http.MethodGet, "/", nil)
					if err := (Signer{"key", secret, strconv.Itoa(i)}).Sign(r, nil, time.Now()); err != nil {
						t.Error(err)
					}
					if _, err := verifier.Verify(r, ""); (err == nil) != (secret == "right") {
						t.Errorf("signed with the %s secret: %v", secret, err)
					}
				}
			})
		}
		group.Wait()
	}
	flood("wrong")
	if len(verifier.keys.keys) != 0 {
		t.Errorf("refused requests cached %d keys", len(verifier.keys.keys))
	}
	flood("right")
	if len(verifier.keys.keys) != maxCachedKeys {
		t.Errorf("cached %d keys, want %d", len(verifier.keys.keys), maxCachedKeys)
	}
}
