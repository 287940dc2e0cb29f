package admin

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/auth"
)

func TestAServerThatIgnoresAChecksScopeIsNotBelieved(t *testing.T) {
	// These are the first release's answers, with and without a report of progress.
	const progress, done = `{"progress":{"totals":{"objects":1}}}` + "\n", `{"progress":{"totals":{"objects":2}},"done":true}` + "\n"
	for _, answer := range []string{done, progress + done} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, answer) }))
		defer server.Close()
		client := &Client{Address: server.URL, Signer: auth.Signer{AccessKey: "root-access", Secret: "root-secret"}}
		for _, scope := range []CheckScope{{Bucket: "photos"}, {Disk: "5f3a"}, {Quick: true}} {
			_, err := client.Check(t.Context(), CheckOptions{CheckScope: scope}, func(event CheckEvent) { t.Errorf("reported %+v", event) })
			if !errors.Is(err, ErrNoCheckScope) {
				t.Errorf("%+v: %v", scope, err)
			}
		}
		totals, err := client.Check(t.Context(), CheckOptions{Resume: true}, func(CheckEvent) {})
		if err != nil || totals.Objects != 2 {
			t.Errorf("a full check: %+v, %v", totals, err)
		}
	}
}

func TestACheckpointKeepsLossesHoweverManyObjectsAreAtRisk(t *testing.T) {
	var c checkpoint
	const atRisk = 1000
	for range atRisk {
		c.keep(AnyProblem{Problem: &Problem{Key: strings.Repeat("k", 1000)}}, AtRisk)
	}
	c.keep(AnyProblem{Problem: &Problem{Key: "lost"}}, Lost)
	if kept := len(c.Problems); kept > 100 || c.Problems[kept-1].Problem.Key != "lost" || kept+int(c.Omitted) != atRisk+1 {
		t.Fatalf("kept %d and omitted %d", kept, c.Omitted)
	}
}
