package admin

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func TestEveryRouteOfTheAPINeedsTheRootKeysSignatureInAHeader(t *testing.T) {
	f := newFixture(t)
	signedBy := func(signer auth.Signer, at time.Time) func(*http.Request) {
		return func(r *http.Request) { f.must(signer.Sign(r, nil, at)) }
	}
	callers := []struct {
		name    string
		prepare func(*http.Request)
		code    string
	}{
		{"no signature", nil, "AccessDenied"},
		{"a presigned URL", func(r *http.Request) { f.must(f.client.Signer.Presign(r, time.Now(), time.Hour)) }, "AccessDenied"},
		{"another key", signedBy(auth.Signer{AccessKey: "other", Secret: f.config.SecretKey}, time.Now()), "InvalidAccessKeyId"},
		{"another secret", signedBy(auth.Signer{AccessKey: f.config.AccessKey, Secret: "other"}, time.Now()), "SignatureDoesNotMatch"},
		{"a slow clock", signedBy(f.client.Signer, time.Now().Add(-time.Hour)), "RequestTimeTooSkewed"},
		{"a query changed after signing", func(r *http.Request) { f.sign(r); r.URL.RawQuery = "kind=replicas&argument=4" }, "SignatureDoesNotMatch"},
	}
	// The paths are spelled out, since scripts depend on them.
	for method, paths := range map[string]string{
		http.MethodGet: "/v1/status /v1/traffic /v1/accounts /v1/keys /v1/buckets /v1/master-key /v1/catalog/export /v1/upgrade /debug/pprof/",
		http.MethodPost: "/v1/check /v1/warm /v1/command /v1/accounts /v1/keys /v1/keys/revoke /v1/buckets/quota /v1/buckets/resize " +
			"/v1/master-key/rotate /v1/master-key/reset /v1/catalog/confirm /v1/upgrade/finish",
	} {
		for path := range strings.FieldsSeq(paths) {
			if _, pattern := f.server.routes.Handler(httptest.NewRequest(method, path, nil)); pattern != method+" "+path {
				t.Errorf("%s %s is not a route", method, path)
			}
			for _, caller := range callers {
				status, body := f.send(method, path, caller.prepare)
				if status != http.StatusForbidden || !strings.HasPrefix(body, fmt.Sprintf(`{"code":%q,`, caller.code)) {
					t.Errorf("%s %s with %s: %d %s", method, path, caller.name, status, body)
				}
			}
		}
	}
	f.equal(len(f.meta.commands), 0)
}

func TestTheProbesNeedNoKeyAndSayWhetherS3CanBeServed(t *testing.T) {
	for name, test := range map[string]struct {
		cause func(*fixture)
		ready string
	}{
		"healthy":           {func(*fixture) {}, "200 ok\n"},
		"an unreadable row": {func(f *fixture) { f.setState(wire.DiskAway, 1, 2, 3) }, "200 ok\n"},
		"no disk":           {func(f *fixture) { f.setState(wire.DiskAway, 1, 2, 3, 4, 5, 6) }, "503 unavailable\n"},
		"no table":          {func(f *fixture) { f.meta.layout.Tables = nil }, "503 unavailable\n"},
		"no leader":         {func(f *fixture) { f.meta.err = base.ErrUnavailable }, "503 unavailable\n"},
		"no catalog":        {func(f *fixture) { f.store.err = base.ErrUnavailable }, "503 unavailable\n"},
		"stopping":          {func(f *fixture) { f.server.Drain() }, "503 stopping\n"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			test.cause(f)
			for path, want := range map[string]string{"/livez": "200 ok\n", "/readyz": test.ready, "/healthz": test.ready} {
				status, body := f.send(http.MethodGet, path, nil)
				f.equal(fmt.Sprint(path, " ", status, " ", body), path+" "+want)
			}
		})
	}
}

func TestABadParameterIsNamed(t *testing.T) {
	f := newFixture(t)
	for path, message := range map[string]string{
		"/v1/check?repair=maybe":  "repair must be true or false.",
		"/v1/warm?older-than=-1h": `older-than cannot be "-1h"`,
		"/v1/warm?bandwidth=fast": `bandwidth cannot be "fast"`,
		"/v1/warm?olderthan=1h":   `unknown parameter "olderthan"`,
	} {
		status, body := f.send(http.MethodPost, path, f.sign)
		f.equal(status, http.StatusBadRequest)
		f.equal(body, fmt.Sprintf(`{"code":"InvalidArgument","message":%q}`+"\n", message))
	}
}

func TestTheClientSaysWhenAnAnswerIsNotAnAdminServers(t *testing.T) {
	for name, test := range map[string]struct {
		answer http.HandlerFunc
		want   string
	}{
		"an older release": {http.NotFound, ErrNoSuchRoute.Error()},
		"an S3 port": {
			func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "<Error/>", http.StatusForbidden) },
			`answered "403 Forbidden", and does not look like an admin port`,
		},
		"a stream with no end": {
			func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, `{"progress":{}}`) }, "the answer was cut off",
		},
		"a stream that fails": {
			func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, `{"progress":{},"error":"no leader"}`) }, "Failed: no leader",
		},
	} {
		server := httptest.NewServer(test.answer)
		_, err := (&Client{Address: server.URL + "/"}).Check(t.Context(), CheckOptions{}, func(CheckEvent) {})
		server.Close()
		if err == nil || !strings.Contains(err.Error(), test.want) || errors.Is(err, ErrNoSuchRoute) != (name == "an older release") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
