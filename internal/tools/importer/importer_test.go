package importer_test

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base/s3client"
	"github.com/flatstore/flatstore/internal/tools/importer"
)

const (
	tagging   = "<Tagging><TagSet><Tag><Key>team</Key><Value>blue</Value></Tag></TagSet></Tagging>"
	lifecycle = "<LifecycleConfiguration><Rule><Status>Enabled</Status><Filter><Prefix>tmp/</Prefix></Filter>" +
		"<Expiration><Days>30</Days></Expiration></Rule></LifecycleConfiguration>"
)

func TestObjectsAndSettingsArriveOnce(t *testing.T) {
	f := start(t)
	f.source.do("PUT /photos/a b+c", "one", "Content-Type", "text/plain", "Expires", "not a date", "X-Amz-Meta-Owner", "me", "X-Amz-Tagging", "a=1")
	f.source.do("PUT /photos/empty", "")
	f.source.do("PUT /photos/sealed", "three", "X-Amz-Server-Side-Encryption", "AES256")
	f.source.putInParts("large", strings.Repeat("x", 5<<20), "tail")
	f.source.do("PUT /photos?tagging", tagging)
	f.source.do("PUT /photos?lifecycle", lifecycle)
	const bytes = 12 + 5<<20

	f.config.DryRun = true
	f.expectImport(importer.Totals{Copied: 4, CopiedBytes: bytes})
	if _, err := f.destination.Do(t.Context(), s3client.Request{Bucket: "photos"}); s3client.CodeOf(err) != "NoSuchBucket" {
		t.Fatalf("after a dry run: %v", err)
	}

	var done, total int64
	f.config.DryRun, f.config.Progress = false, func(doneBytes, totalBytes int64) { done, total = doneBytes, totalBytes }
	f.expectImport(importer.Totals{Copied: 4, CopiedBytes: bytes})
	if done != bytes || total != bytes {
		t.Errorf("progress ended at %d of %d", done, total)
	}
	f.expectSameContents()
	f.expectAtDestination("GET /photos?tagging", "blue")
	f.expectImport(importer.Totals{Present: 4})

	// A later run lifts the lifecycle rules while it writes, and must put them back.
	f.source.do("PUT /photos/new", "new")
	f.source.do("PUT /photos/empty?tagging", tagging)
	f.expectImport(importer.Totals{Copied: 1, CopiedBytes: 3, Present: 4, Updated: 1})
	f.expectSameContents()
	f.expectAtDestination("GET /photos?lifecycle", "tmp/")
}

func TestAHistoryKeepsItsOrderAndItsNullVersion(t *testing.T) {
	f := start(t)
	f.source.setVersioning("Enabled")
	f.source.do("PUT /photos/a", "1")
	f.source.do("DELETE /photos/a", "")
	f.source.setVersioning("Suspended")
	f.source.do("PUT /photos/a", "2")
	f.source.setVersioning("Enabled")
	f.source.do("PUT /photos/a", "3")
	f.expectImport(importer.Totals{Copied: 4, CopiedBytes: 3})
	f.expectSameContents()
	f.expectAtDestination("GET /photos?versioning", "Enabled")
	f.expectImport(importer.Totals{Present: 4})
}

func TestLocksArriveAndFollowTheSource(t *testing.T) {
	f := start(t, "X-Amz-Bucket-Object-Lock-Enabled", "true")
	until := time.Now().Add(time.Hour).UTC().Format(time.RFC3339)
	f.source.do("PUT /photos/retained", "1", "X-Amz-Object-Lock-Mode", "GOVERNANCE", "X-Amz-Object-Lock-Retain-Until-Date", until)
	f.source.do("PUT /photos/held", "2", "X-Amz-Object-Lock-Legal-Hold", "ON")
	f.expectImport(importer.Totals{Copied: 2, CopiedBytes: 2})
	f.expectSameContents()
	f.source.do("PUT /photos/held?legal-hold", "<LegalHold><Status>OFF</Status></LegalHold>")
	f.expectImport(importer.Totals{Present: 2, Updated: 1})
	f.expectAtDestination("GET /photos/held?legal-hold", "OFF")
}

func TestOnlyWhatAnImportWroteIsReplacedOrPruned(t *testing.T) {
	f := start(t)
	for _, key := range []string{"changed", "deleted", "contested"} {
		f.source.do("PUT /photos/"+key, "old")
	}
	f.expectImport(importer.Totals{Copied: 3, CopiedBytes: 9})
	f.source.do("PUT /photos/changed", "new")
	f.source.do("DELETE /photos/deleted", "")
	f.destination.do("PUT /photos/contested", "a client's")
	f.destination.do("PUT /photos/local", "a client's")
	f.expectImport(importer.Totals{Copied: 1, CopiedBytes: 3, Conflicts: 1, Extra: 2})
	f.expectAtDestination("GET /photos/changed", "new")
	f.expectAtDestination("GET /photos/deleted", "old")

	f.config.Prune = true
	f.expectImport(importer.Totals{Present: 1, Pruned: 1, Conflicts: 1, Extra: 1})
	if left := f.destination.contents(); len(left) != 3 {
		t.Errorf("after pruning: %q", left)
	}
	f.expectAtDestination("GET /photos/contested", "a client's")
	f.expectAtDestination("GET /photos/local", "a client's")
}

func TestOnlyAnImportsUnfinishedUploadsAreAborted(t *testing.T) {
	f := start(t)
	f.source.do("PUT /photos/a", "1")
	f.destination.do("PUT /photos", "")
	f.destination.do("POST /photos/a?uploads", "")
	f.destination.do("POST /photos/local?uploads", "")
	f.expectImport(importer.Totals{Copied: 1, CopiedBytes: 1, Extra: 1})
	if left := string(f.destination.do("GET /photos?uploads", "").Body); strings.Count(left, "<Upload>") != 1 || !strings.Contains(left, "local") {
		t.Fatalf("the uploads left: %s", left)
	}
}

func TestAWriteWhoseAnswerIsLostIsNotRepeated(t *testing.T) {
	f := start(t)
	f.source.setVersioning("Enabled")
	f.source.do("PUT /photos/a", "1")
	f.source.do("DELETE /photos/a", "")
	f.source.do("PUT /photos/a", "2")
	f.config.Destination = f.destination.behindProxy(func(r *http.Response) error {
		if method := r.Request.Method; r.Request.URL.Path == "/photos/a" && (method == http.MethodPut || method == http.MethodDelete) {
			return errors.New("the answer is lost")
		}
		return nil
	})
	f.expectImport(importer.Totals{Present: 3})
	f.expectSameContents()
}

func TestDamagedBytesAreTriedTwiceAndNeverStored(t *testing.T) {
	f := start(t)
	f.source.do("PUT /photos/a", "good")
	var reads atomic.Int64
	f.config.Source = f.source.behindProxy(func(r *http.Response) error {
		if r.Request.Method != http.MethodGet || r.Request.URL.RequestURI() != "/photos/a" {
			return nil
		}
		reads.Add(1)
		original := r.Body
		r.Body = io.NopCloser(strings.NewReader("evil"))
		return original.Close()
	})
	f.expectImport(importer.Totals{Missing: 1})
	if stored := f.destination.contents(); len(stored) != 0 || reads.Load() != 2 {
		t.Fatalf("after %d reads, the destination has %q", reads.Load(), stored)
	}
}

func TestAnImportThatCannotBeginSaysWhy(t *testing.T) {
	f := start(t)
	alias := f.config
	alias.Destination = f.source.behindProxy(nil)
	if _, err := importer.Run(t.Context(), alias); !errors.Is(err, importer.ErrSameServer) {
		t.Errorf("one server at two addresses: %v", err)
	}
	f.config.Destination.SecretKey = "wrong"
	_, err := importer.Run(t.Context(), f.config)
	if got := s3client.ResponseOf(err); got.Server != importer.Destination || got.Code != "SignatureDoesNotMatch" {
		t.Errorf("a wrong key: %v", err)
	}
}
