package gateway_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/tractserver"
)

// wantLogged stops the gateway, and looks for an error under the request's id.
func (f *fixture) wantLogged(r reply, text string) {
	f.Helper()
	f.shutDown()
	check(f, f.stopped())
	entries := f.logs.FilterLevelExact(zap.ErrorLevel).FilterField(zap.String("request", r.header.Get("x-amz-request-id"))).All()
	if len(entries) != 1 || !strings.Contains(fmt.Sprint(entries[0].ContextMap()), text) {
		f.Errorf("want one error about %q in the log, got %v", text, entries)
	}
}

func TestFullDiskIsReportedToAClientThatIsStillSending(t *testing.T) {
	t.Parallel()
	for _, secure := range []bool{false, true} {
		t.Run(fmt.Sprint("tls=", secure), func(t *testing.T) {
			f := startWith(t, setup{tls: secure, node: standalone.Config{Disk: tractserver.Config{MaxBytes: 16 * mebibyte}}})
			f.put("key", "old")
			// Like boto3, this client reads nothing until it has sent everything.
			const pieces = 128
			w, piece := f.begin("PUT", "/photos/key", pieces*mebibyte), noise(22, mebibyte)
			for range pieces {
				w.write(piece)
			}
			w.reply().fails(507, "InsufficientStorage").mentions("disks are full").mentions("grace period")
			f.get("key").holds("old")
		})
	}
}

func TestDamageGivesAnErrorOrABrokenConnectionAndNeverWrongBytes(t *testing.T) {
	dir := t.TempDir()
	f := startWith(t, setup{node: standalone.Config{Dir: dir}, damaged: true})
	body := noise(23, 6*mebibyte)
	f.put("key", body)
	const damagedAt = 5 * mebibyte
	image, err := os.ReadFile(standalone.DiskPath(dir, 0))
	check(t, err)
	disk, err := os.OpenFile(standalone.DiskPath(dir, 0), os.O_WRONLY|os.O_SYNC, 0)
	check(t, err)
	_, err = disk.WriteAt([]byte("noise"), int64(bytes.Index(image, []byte(body[damagedAt:][:64]))))
	check(t, err)
	check(t, disk.Close())

	response, err := f.client.Do(f.sign(f.request("GET", "/photos/key", "")))
	check(t, err)
	defer response.Body.Close()
	got, err := io.ReadAll(response.Body)
	if err == nil || len(got) > damagedAt || !strings.HasPrefix(body, string(got)) {
		t.Errorf("read %d bytes and then %v", len(got), err)
	}
	f.do("PUT", "/photos/copy", "", "x-amz-copy-source: photos/key", "x-amz-checksum-algorithm: CRC32").fails(500, "InternalError")
	f.get("copy").is(404)
	refused := f.get("key", fmt.Sprintf("Range: bytes=%d-", damagedAt)).fails(500, "InternalError").mentions("no intact copy").has("ETag: ")
	f.wantLogged(refused, "no intact copy")
}

func TestGetUnderWaySurvivesAnOverwrite(t *testing.T) {
	f := start(t)
	piece := noise(24, mebibyte)
	f.repeat("key", piece, 24)
	reading := f.begin("GET", "/photos/key", 0)
	_, err := reading.reader.Peek(1)
	check(t, err)
	f.put("key", "new")
	reading.reply().is(200).holds(strings.Repeat(piece, 24))
}
