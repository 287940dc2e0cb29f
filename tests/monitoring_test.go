package tests

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/flatstore/flatstore/internal/base/certs/certstest"
)

// fetch makes an unsigned GET. Headers are given as names and values in turn.
func fetch(t testing.TB, url string, headers ...string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	must(t, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, string(content)
}

func expectPage(t testing.TB, url string, wantStatus int, want string, headers ...string) {
	t.Helper()
	if status, body := fetch(t, url, headers...); status != wantStatus || !strings.Contains(body, want) {
		t.Fatalf("%s: want %d and %q, got %d: %.2000s", url, wantStatus, want, status, body)
	}
}

func TestMetricsNeedTheirTokenAndHaveWhatTheSamplesAskFor(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--create-bucket", bucket)
	token, err := os.ReadFile(filepath.Join(dir, "metrics-token"))
	must(t, err)
	url, bearer := "http://"+s.admin+"/metrics", "Bearer "+strings.TrimSpace(string(token))
	expectPage(t, url, http.StatusUnauthorized, "AccessDenied", "Authorization", bearer+"x")
	expectPage(t, "http://"+s.admin+"/v1/status", http.StatusBadRequest, "code", "Authorization", bearer)

	objects := putCollection(s.client(), "private-name", 3, 5000)
	objects.expect(s.client())
	expectPage(t, s.endpoint+"/private-name/private-name", http.StatusNotFound, "NoSuchBucket")
	var metrics string
	eventually(t, "the last request is counted", func() bool {
		_, metrics = fetch(t, url, "Authorization", bearer)
		return strings.Contains(metrics, `flatstore_s3_requests_total{code="404",operation="GetObject"} 1`) &&
			strings.Contains(metrics, `flatstore_s3_requests_total{code="200",operation="GetObject"} 3`)
	})
	for _, want := range []string{"flatstore_s3_received_bytes_total 15000\n", "flatstore_objects 3\n", `flatstore_health{state="ok"} 1`, `flatstore_disks{state="up"} 1`} {
		if !strings.Contains(metrics, want) || strings.Contains(metrics, "private-name") {
			t.Fatalf("want %q, and no name that a client chose:\n%s", want, metrics)
		}
	}
	if problems, err := promlint.New(strings.NewReader(metrics)).Lint(); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
	for _, sample := range []string{"../deploy/prometheus/alerts.yml", "../deploy/grafana/dashboard.json", "../docs/guides/monitoring.md"} {
		text, err := os.ReadFile(sample)
		must(t, err)
		for _, name := range regexp.MustCompile(`flatstore_\w+`).FindAllString(string(text), -1) {
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `[ {]`).MatchString(metrics) {
				t.Errorf("%s names %s, which is not a metric", sample, name)
			}
		}
	}
}

func TestAGatewayWithNoClusterIsAliveAndNotReady(t *testing.T) {
	t.Parallel()
	const token = "a-token-for-the-metrics"
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	expectPage(t, "http://"+c.admin+"/metrics", http.StatusForbidden, "FLATSTORE_METRICS_TOKEN", "Authorization", "Bearer ")
	command := flatstore("gateway", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--meta", c.meta[0])
	command.Env = append(command.Env, "FLATSTORE_METRICS_TOKEN="+token)
	base := "http://" + startServer(t, command).admin
	expectPage(t, base+"/readyz", http.StatusOK, "ok")
	c.metaservers[0].kill()
	expectPage(t, base+"/readyz", http.StatusServiceUnavailable, "unavailable")
	expectPage(t, base+"/livez", http.StatusOK, "ok")
	if _, metrics := fetch(t, base+"/metrics", "Authorization", "Bearer "+token); !strings.Contains(metrics, `flatstore_health{state="unavailable"} 1`) ||
		strings.Contains(metrics, "flatstore_objects") {
		t.Fatal(metrics)
	}
}

func TestTheAccessLogNamesEachRequestAndCanBeRotated(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "access.log")
	s := serve(t, t.TempDir(), "--create-bucket", bucket, "--access-log", path)
	const key = "a\n{\"status\": 200}\x1b[0m"
	must(t, s.client().put(t.Context(), key, []byte("data")))
	eventually(t, "the line is written", func() bool { info, err := os.Stat(path); return err == nil && info.Size() > 0 })
	must(t, os.Rename(path, path+".1"))
	s.signal(syscall.SIGHUP)
	eventually(t, "there is a new file", func() bool { return errorOf(os.Stat(path)) == nil })
	_, refusal := fetch(t, s.endpoint+"/"+bucket+"/key?X-Amz-Signature=hidden")
	s.stop()

	type line struct {
		ID                    string `json:"request_id"`
		AccessKey             string `json:"access_key"`
		ReceivedBytes         int    `json:"received_bytes"`
		Operation, Key, Error string
		Status                int
	}
	only := func(path string) (l line) {
		text, err := os.ReadFile(path)
		must(t, err)
		if json.Unmarshal(text, &l) != nil || strings.Contains(string(text), "hidden") {
			t.Fatalf("want one line, with no signature: %s", text)
		}
		return l
	}
	if got := only(path + ".1"); got != (line{got.ID, accessKey, 4, "PutObject", key, "", 200}) {
		t.Errorf("%+v", got)
	}
	if got := only(path); got.Status != 400 || !strings.Contains(refusal, "<Code>"+got.Error+"<") || !strings.Contains(refusal, "<RequestId>"+got.ID+"<") {
		t.Errorf("%+v is not the line of %s", got, refusal)
	}
}

func TestTheAdminPortSpeaksTLS(t *testing.T) {
	t.Parallel()
	cert, key, roots := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem"), x509.NewCertPool()
	roots.AddCert(certstest.Write(t, cert, key))
	address := freeAddress(t)
	p := start(t, flatstore(serveArgs(t.TempDir(), "--admin", address, "--admin-tls-cert", cert, "--admin-tls-key", key)...))
	eventually(t, "the server is up", func() bool { return strings.Contains(p.stdout.String(), "https://"+address) })
	client := http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	response, err := client.Post("https://"+address+"/console/api/session", "application/json",
		strings.NewReader(`{"access_key": "`+accessKey+`", "secret_key": "`+secretKey+`"}`))
	must(t, err)
	response.Body.Close()
	if response.StatusCode != http.StatusOK || !response.Cookies()[0].Secure {
		t.Fatal(response.Status, response.Header)
	}
	(&server{process: p, admin: address}).expectRefusal("https://HOST:PORT", "status")
}
