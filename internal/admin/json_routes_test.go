package admin

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/keyring"
	"github.com/flatstore/flatstore/internal/object/objects"
)

// newRootClient returns a client of a server that has a catalog and no cluster.
func newRootClient(t *testing.T) *Client {
	names, root := catalog.New(kvtest.NewMemory()), auth.Signer{AccessKey: "root-access", Secret: "root-secret"}
	ring := keyring.New(names, "a master key for tests", "")
	server := httptest.NewServer(New(Config{
		Catalog: names, Ring: ring, Keys: accounts.New(names, ring, root.AccessKey, root.Secret), AccessKey: root.AccessKey, SecretKey: root.Secret,
	}))
	t.Cleanup(server.Close)
	return &Client{Address: server.URL, Signer: root}
}

func TestAnIssuedKeyCannotUseTheAdminAPI(t *testing.T) {
	root := newRootClient(t)
	key, err := root.AddKey(t.Context(), KeyRequest{Account: "root"})
	if err != nil {
		t.Fatal(err)
	}
	issued := Client{Address: root.Address, Signer: auth.Signer{AccessKey: key.AccessKey, Secret: key.SecretKey}}
	_, err = issued.AddKey(t.Context(), KeyRequest{Account: "root"})
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Code != "InvalidAccessKeyId" {
		t.Fatal(err)
	}
}

func TestOnlyABodyThatWasSignedAndIsUnderstoodIssuesAKey(t *testing.T) {
	root := newRootClient(t)
	const limited, unlimited, unknown = `{"account":"root","read_only":true}`, `{"account":"root"}`, `{"account":"root","prefix":"a"}`
	huge := strings.Repeat(" ", maxRequestBytes) + unlimited
	for _, c := range []struct {
		signed, sent string
		want         int
	}{
		{limited, unlimited, http.StatusBadRequest}, {"", unlimited, http.StatusBadRequest},
		{unknown, unknown, http.StatusBadRequest}, {huge, huge, http.StatusBadRequest}, {limited, limited, http.StatusOK},
	} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, root.Address+keysPath, strings.NewReader(c.sent))
		if err != nil || root.Signer.Sign(request, []byte(c.signed), time.Now()) != nil {
			t.Fatal("cannot make the request: ", err)
		}
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		if response.StatusCode != c.want {
			t.Errorf("%.40q signed as %.40q: %s", c.sent, c.signed, response.Status)
		}
	}
	if keys, err := root.Keys(t.Context()); err != nil || len(keys) != 1 || !keys[0].ReadOnly {
		t.Fatalf("%+v, %v", keys, err)
	}
}

func TestAProblemNamesItsVersion(t *testing.T) {
	if problem := problemOf(objects.Finding{Key: "key", Version: "v1", Unreadable: true}); problem.Version != "v1" {
		t.Fatalf("%+v", problem)
	}
}
