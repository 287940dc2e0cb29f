package tests

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
)

func TestTheShellCompletesNamesFromTheServer(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir(), "--create-bucket", "photos")
	s.order("account", "add", "backups")
	s.issue("backups", "--access-key", "nightly", "--secret-key", "another secret")
	complete := func(line string) string {
		cmd := flatstore(append(strings.Fields("__complete "+line), "")...)
		cmd.Env = append(cmd.Env, "FLATSTORE_ADMIN="+s.admin)
		stdout, _, _ := run(t, cmd)
		return stdout
	}
	for line, want := range map[string]string{
		"key add --bucket":  "photos\n",
		"key add --account": "backups\n",
		"key revoke":        "nightly\tbackups\n",
		"disk drain":        s.status().Disks[0].ID + "\tup",
	} {
		if got := complete(line); !strings.Contains(got, want) {
			t.Errorf("%s offers %q, want %q", line, got, want)
		}
	}
	s.stop()
	// What follows the choices is cobra's directive: here, to offer no file names.
	if got := complete("key revoke"); got != ":4\n" {
		t.Errorf("with no server, it offers %q", got)
	}
}

func TestAClientsErrorsSayWhatToDo(t *testing.T) {
	t.Parallel()
	skewed := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprint(w, `{"code": "RequestTimeTooSkewed"}`)
	}))
	defer skewed.Close()
	s := serve(t, t.TempDir())

	expectFailure(t, "set the one that is wrong", "status", "--admin", skewed.URL)
	expectFailure(t, "does not look like an admin port", "status", "--admin", s.endpoint)
	expectFailure(t, "start the server", "status", "--admin", freeAddress(t))

	withKey := strings.Replace(s.endpoint, "://", "://user:top/secret@", 1)
	if _, stderr, exit := run(t, flatstore("import", withKey)); exit != 1 || !strings.Contains(stderr, "has a key in it") || strings.Contains(stderr, "top/") {
		t.Errorf("exit %d: %s", exit, stderr)
	}
}

func TestVersionNamesTheBuild(t *testing.T) {
	t.Parallel()
	var build struct{ Version, Platform string }
	asJSON, _, _ := run(t, flatstore("version", "--json"))
	must(t, json.Unmarshal([]byte(asJSON), &build))
	asText, _, _ := run(t, flatstore("version"))
	if build.Version == "" || build.Platform != runtime.GOOS+"/"+runtime.GOARCH || !strings.HasPrefix(asText, "flatstore "+build.Version+" (") {
		t.Errorf("%s%s", asJSON, asText)
	}
}
