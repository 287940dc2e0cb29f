package tests

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"strings"
	"syscall"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// A consoleUser makes the console's calls with no browser, as root.
type consoleUser struct {
	t      *testing.T
	client http.Client
	base   string
	Token  string
}

func logInAt(t *testing.T, base string, transport http.RoundTripper) *consoleUser {
	jar, err := cookiejar.New(nil)
	must(t, err)
	u := &consoleUser{t: t, client: http.Client{Transport: transport, Jar: jar}, base: base}
	_, session := u.call("POST", "session", strings.NewReader(fmt.Sprintf(`{"access_key": %q, "secret_key": %q}`, accessKey, secretKey)), -1)
	must(t, json.Unmarshal(session, u))
	return u
}

// call gives a status of 0 if there is no answer. A size of -1 is left to net/http.
func (u *consoleUser) call(method, path string, body io.Reader, size int64) (status int, answer []byte) {
	request, err := http.NewRequestWithContext(u.t.Context(), method, u.base+"/console/api/"+path, body)
	if err != nil {
		return 0, []byte(err.Error())
	}
	request.Header.Set("X-Flatstore-Token", u.Token)
	request.Header.Set("Origin", u.base)
	request.ContentLength = max(request.ContentLength, size)
	response, err := u.client.Do(request)
	if err != nil {
		return 0, []byte(err.Error())
	}
	defer response.Body.Close()
	answer, _ = io.ReadAll(response.Body) // What came is compared with what should have.
	return response.StatusCode, answer
}

func TestAPolicyHoldsInTheConsoleAsForAnyClient(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir(), "--region", "moon-1", "--domain", "0.0.1", "--create-bucket", bucket)
	u := logInAt(t, "http://"+s.admin, nil)
	policy := `{"Statement": [{"Effect": "Deny", "Principal": "*", "Action": "s3:PutObject", "Resource": "arn:aws:s3:::test/denied",
		"Condition": {"IpAddress": {"aws:SourceIp": "127.0.0.1"}, "Bool": {"aws:SecureTransport": "false"}}}]}`
	if status, answer := u.call("PUT", "s3?bucket=test&query=policy", strings.NewReader(policy), -1); status != http.StatusNoContent {
		t.Fatal(status, string(answer))
	}
	// The refusal must outlast a body that is more than the sockets hold.
	for key, want := range map[string]int{"denied": http.StatusForbidden, "allowed": http.StatusOK} {
		if status, answer := u.call("PUT", "s3?bucket=test&key="+key, bytes.NewReader(make([]byte, 16<<20)), -1); status != want {
			t.Errorf("%s: %d, %s", key, status, answer)
		}
	}
}

func TestSIGTERMLetsAnUploadByTheConsoleFinish(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--create-bucket", bucket)
	u, data, answered := logInAt(t, "http://"+s.admin, nil), seeded.Bytes(1, 20<<20), make(chan int, 1)
	body, sending := io.Pipe()
	go func() {
		status, _ := u.call("PUT", "s3?bucket=test&key=key", body, int64(len(data)))
		answered <- status
	}()
	must(t, errorOf(sending.Write(data[:10<<20])))
	eventually(t, "the upload is under way", func() bool { return s.status().Hot.PhysicalBytes > 0 })
	s.signal(syscall.SIGTERM)
	eventually(t, "it says that it is not ready", func() bool { _, text := fetch(t, "http://"+s.admin+"/readyz"); return text == "stopping\n" })
	expectPage(t, "http://"+s.admin+"/livez", http.StatusOK, "ok")
	must(t, errorOf(sending.Write(data[10<<20:])))
	sending.Close()
	if <-answered != http.StatusOK || s.wait() != 0 {
		t.Fatal("the upload was cut off")
	}
	serve(t, dir, "--create-bucket", bucket).client().expect("key", data)
}
