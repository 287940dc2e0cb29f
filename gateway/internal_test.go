package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

func TestTroubleBelowIsToldAsSomethingToRetry(t *testing.T) {
	for cause, want := range map[error]string{
		catalog.ErrUnavailable:    "503 ServiceUnavailable",
		catalog.ErrOutcomeUnknown: "503 ServiceUnavailable",
		objects.ErrUnavailable:    "503 ServiceUnavailable",
		catalog.ErrContended:      "503 SlowDown",
		catalog.ErrBlobTooOld:     "400 RequestTimeout",
		errors.New("unforeseen"):  "500 InternalError",
	} {
		refusal := toRefusal(fmt.Errorf("/private/path: %w", cause))
		if got := fmt.Sprint(refusal.Status, " ", refusal.Code); got != want || strings.Contains(refusal.Message, "private") {
			t.Errorf("%v: got %s (%s), want %s", cause, got, refusal.Message, want)
		}
	}
}

func TestEveryOperationIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../docs/reference/s3.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range routes() {
		if !bytes.Contains(page, []byte("`"+row.name+"`")) {
			t.Errorf("docs/reference/s3.md does not mention %s", row.name)
		}
	}
}

func TestPackageDocNamesEveryFileAndNoOther(t *testing.T) {
	doc, err := os.ReadFile("doc.go")
	if err != nil {
		t.Fatal(err)
	}
	files, err := filepath.Glob("*.go")
	if err != nil {
		t.Fatal(err)
	}
	named := regexp.MustCompile(`\w+\.go\b`).FindAllString(string(doc), -1)
	for _, file := range files {
		if file != "doc.go" && !strings.HasSuffix(file, "_test.go") && !slices.Contains(named, file) {
			t.Errorf("doc.go does not say what %s holds", file)
		}
	}
	for _, file := range named {
		if !slices.Contains(files, file) {
			t.Errorf("doc.go names %s, which does not exist", file)
		}
	}
}

// FuzzRange holds every range that is accepted to the object's bounds, and to net/http's reading of it.
func FuzzRange(f *testing.F) {
	for _, header := range []string{"bytes=0-0", "bytes=5-", "bytes=-5", "bytes=-0", "bytes=9-3", "bytes=0-1,3-4", "bytes=0-99999999999999999999"} {
		f.Add(header, uint8(10))
	}
	f.Fuzz(func(t *testing.T, header string, size uint8) {
		wanted, ok := parseRange(header)
		if !ok {
			return
		}
		span, ok := wanted.within(int64(size))
		if !ok {
			return
		}
		if span.Offset < 0 || span.Length < 1 || span.Offset+span.Length > int64(size) {
			t.Fatalf("%+v is not within %d bytes", span, size)
		}
		request, recorder := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
		request.Header.Set("Range", header)
		http.ServeContent(recorder, request, "", time.Time{}, bytes.NewReader(make([]byte, size)))
		ours := fmt.Sprintf("bytes %d-%d/%d", span.Offset, span.Offset+span.Length-1, size)
		if theirs := recorder.Header().Get("Content-Range"); recorder.Code == http.StatusPartialContent && ours != theirs {
			t.Fatalf("got %s, and net/http %s", ours, theirs)
		}
	})
}
