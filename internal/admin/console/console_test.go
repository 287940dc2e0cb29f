package console

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base/forwarded"
	"github.com/flatstore/flatstore/internal/identity/accounts"
)

// A fixture is a console before a server that verifies signatures, and answers with a page of HTML.
type fixture struct {
	*testing.T
	console      *Console
	secrets      map[string]string
	verifier     *auth.Verifier
	relayRequest []*http.Request
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{T: t, secrets: map[string]string{"ada": "ada's secret", "bob": "bob's secret"}}
	lookup := func(_ context.Context, accessKey string) (auth.Key, error) {
		if f.secrets[accessKey] == "" {
			return auth.Key{}, auth.ErrUnknownKey
		}
		return auth.Key{Secret: f.secrets[accessKey], Principal: accounts.Identity{Account: accessKey}}, nil
	}
	f.verifier = auth.NewVerifier(auth.Config{Lookup: lookup, Region: "moon-1"})
	server := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if signed, err := f.verifier.Verify(r, ""); err != nil || signed.Anonymous() {
			t.Errorf("%s is not signed: %v", r.URL, err)
		}
		f.relayRequest = append(f.relayRequest, r)
		for name, value := range map[string]string{"Content-Type": "text/html", "Content-Disposition": "inline", "Content-Encoding": "gzip", "Cache-Control": "public"} {
			w.Header().Set(name, value)
		}
		w.WriteHeader(http.StatusOK)
		_, _ = io.WriteString(w, "<script></script>")
	})
	f.console = New(Config{
		S3: server, Admin: server, Lookup: lookup, Region: "moon-1", Endpoint: &url.URL{Scheme: "https", Host: ":443"},
		Proxies: forwarded.Proxies{netip.MustParsePrefix("192.0.2.1/32")},
	})
	return f
}

// do takes headers as names and values in turn. Requests come through the trusted proxy.
func (f *fixture) do(method, path, body string, headers ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, path, strings.NewReader(body)), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		r.Header.Add(headers[i], headers[i+1])
	}
	f.console.ServeHTTP(w, r)
	return w
}

func (f *fixture) expect(want int, method, path string, headers ...string) {
	f.Helper()
	if got := f.do(method, path, "", headers...); got.Code != want {
		f.Errorf("%s %s %q: %d, want %d: %s", method, path, headers, got.Code, want, got.Body)
	}
}

func (f *fixture) tryLogin(accessKey, secret, client string) *httptest.ResponseRecorder {
	return f.do("POST", api+"session", fmt.Sprintf(`{"access_key": %q, "secret_key": %q}`, accessKey, secret), "X-Forwarded-For", client)
}

type login struct {
	sessionDescription
	cookie string
}

func (l login) headers(more ...string) []string {
	return append([]string{"Cookie", l.cookie, tokenHeader, l.Token}, more...)
}

func (f *fixture) logIn(accessKey string) (l login) {
	f.Helper()
	answer := f.tryLogin(accessKey, f.secrets[accessKey], "198.51.100.1")
	cookie, err := http.ParseSetCookie(answer.Header().Get("Set-Cookie"))
	if err != nil || !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode ||
		strings.Contains(answer.Body.String(), "secret") || json.Unmarshal(answer.Body.Bytes(), &l.sessionDescription) != nil {
		f.Fatal(answer.Header(), answer.Body)
	}
	l.cookie = cookie.Name + "=" + cookie.Value
	return l
}

func TestARequestNeedsTheCookieAndItsTokenFromTheSameOrigin(t *testing.T) {
	f := newFixture(t)
	ada, bob := f.logIn("ada"), f.logIn("bob")
	for _, route := range [][2]string{{"PUT", "s3?bucket=b"}, {"GET", "s3"}, {"POST", "admin/v1/keys"}, {"POST", "share"}, {"GET", "session"}, {"DELETE", "session"}} {
		method, path := route[0], api+route[1]
		f.expect(401, method, path, "Cookie", ada.cookie)
		f.expect(401, method, path, tokenHeader, ada.Token)
		f.expect(401, method, path, "Cookie", ada.cookie, tokenHeader, bob.Token)
		f.expect(401, method, path, "Cookie", ada.cookie, tokenHeader, ada.DownloadToken)
	}
	f.expect(401, "GET", api+"s3?token="+ada.DownloadToken, "Cookie", ada.cookie)
	f.expect(401, "GET", downloadPath+"?bucket=b&key=k", "Cookie", ada.cookie)
	f.expect(401, "GET", downloadPath+"?bucket=b&key=k&token="+ada.DownloadToken)
	f.expect(403, "PUT", api+"s3?bucket=b", ada.headers("Sec-Fetch-Site", "same-site")...)
	f.expect(403, "POST", api+"session", "Origin", "http://example.com:9000")
	f.expect(400, "DELETE", api+"s3?bucket=b/key", ada.headers()...)
	f.expect(400, "DELETE", api+"s3?key=b", ada.headers()...)
	f.expect(404, "GET", api+"admin/v1/catalog/export", ada.headers()...)
	if len(f.relayRequest) > 0 {
		t.Fatal("relayed: ", f.relayRequest[0].URL)
	}
	f.expect(200, "PUT", api+"s3?bucket=b", "Cookie", bob.cookie+"; "+ada.cookie, tokenHeader, ada.Token)
	if got := f.relayRequest[0].Header.Get("Authorization"); !strings.Contains(got, "Credential=ada/") {
		t.Fatal("a cookie that another page added was used: ", got)
	}
}

func TestASessionEndsWithItsTimeItsKeyOrItsLogout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		for name, end := range map[string]func(login){
			"time":   func(login) { time.Sleep(sessionLifetime) },
			"key":    func(login) { f.secrets["ada"] += ", issued again" },
			"logout": func(l login) { f.expect(200, "DELETE", api+"session", l.headers()...) },
			"crowd": func(login) {
				for range maxSessionsPerKey {
					time.Sleep(time.Second)
					f.logIn("ada")
				}
			},
		} {
			ada := f.logIn("ada")
			for range 2 * maxSessionsPerKey {
				f.logIn("bob")
			}
			f.expect(200, "GET", api+"session", ada.headers()...)
			end(ada)
			f.expect(401, "GET", api+"session?"+name, ada.headers()...)
		}
	})
}

func TestFailedLoginsAreLimitedForEachClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		expect := func(want int, accessKey, secret, client string) {
			t.Helper()
			if got := f.tryLogin(accessKey, secret, client); got.Code != want {
				t.Fatalf("%s from %s: %d, want %d", accessKey, client, got.Code, want)
			}
		}
		for i := range freeAttempts {
			// A key that works buys no more guesses at another.
			expect(200, "bob", "bob's secret", "2001:db8::1")
			expect(403, "ada", "", fmt.Sprint("2001:db8::", i))
		}
		expect(429, "ada", "ada's secret", "2001:db8::ffff")
		expect(200, "ada", "ada's secret", "2001:db8:1::1")
		time.Sleep(attemptInterval)
		expect(403, "nobody", "guess", "2001:db8::1")
		expect(429, "nobody", "guess", "2001:db8::1")

		for i := range 2 * maxClients {
			f.console.loginLimiter.take(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}))
		}
		if clients := len(f.console.loginLimiter.clearAt); clients > maxClients+1 {
			t.Fatalf("it keeps %d clients", clients)
		}
		time.Sleep(2 * freeAttempts * attemptInterval)
		expect(200, "ada", "ada's secret", "203.0.113.1")
	})
}

func TestStoredContentIsNeverAPage(t *testing.T) {
	f := newFixture(t)
	ada := f.logIn("ada")
	object := "?" + url.Values{"bucket": {"b"}, "key": {"a/../\"\r\n.html"}, "version": {"v 1"}}.Encode()
	for path, want := range map[string]string{downloadPath: "application/octet-stream", api + "s3": "application/xml"} {
		got := f.do("GET", path+object, "", ada.headers()...).Header()
		if got.Get("Content-Type") != want || got.Get("Content-Encoding") != "" || got.Get("Cache-Control") != "no-store" ||
			!strings.Contains(got.Get("Content-Security-Policy"), "sandbox") || strings.ContainsAny(got.Get("Content-Disposition"), "\r\n") ||
			strings.HasPrefix(got.Get("Content-Disposition"), "attachment") != (path == downloadPath) {
			t.Errorf("%s: %q", path, got)
		}
		if relayRequest := f.relayRequest[len(f.relayRequest)-1]; relayRequest.URL.Path != "/b/a/../\"\r\n.html" || relayRequest.Header.Get("Cookie") != "" {
			t.Errorf("%s became %q, %q", path, relayRequest.URL.Path, relayRequest.Header)
		}
	}
}

func TestASharedLinkIsSignedAsABrowserSendsIt(t *testing.T) {
	f := newFixture(t)
	ada := f.logIn("ada")
	for key, want := range map[string]string{"a b/c+é?": "/b/a%20b/c%2B%C3%A9%3F", "a/../b": "/b%2Fa%2F..%2Fb", "//": "/b///"} {
		var link struct{ URL string }
		answer := f.do("POST", api+"share", fmt.Sprintf(`{"bucket": "b", "key": %q, "version": "v 1", "seconds": 60}`, key), ada.headers()...)
		if err := json.Unmarshal(answer.Body.Bytes(), &link); err != nil || !strings.HasPrefix(link.URL, "https://example.com"+want+"?") {
			t.Fatalf("%q: %s", key, answer.Body)
		}
		if signed, err := f.verifier.Verify(httptest.NewRequest(http.MethodGet, link.URL, nil), ""); err != nil || signed.AccessKey != "ada" || signed.Query.Get("versionId") != "v 1" {
			t.Errorf("%s: %v", link.URL, err)
		}
	}
	for _, seconds := range []int{0, 7*24*3600 + 1} {
		if answer := f.do("POST", api+"share", fmt.Sprintf(`{"bucket": "b", "key": "k", "seconds": %d}`, seconds), ada.headers()...); answer.Code != 400 {
			t.Errorf("%d s: %s", seconds, answer.Body)
		}
	}
}
