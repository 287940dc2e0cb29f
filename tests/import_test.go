package tests

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/flatstore/flatstore/internal/tools/importer"
)

const (
	importLifecycle = "<LifecycleConfiguration><Rule><ID>old</ID><Status>Enabled</Status><Filter><Prefix>tmp/</Prefix></Filter>" +
		"<Expiration><Days>30</Days></Expiration></Rule></LifecycleConfiguration>"
	importRetention = "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention>" +
		"<Mode>COMPLIANCE</Mode><Days>2</Days></DefaultRetention></Rule></ObjectLockConfiguration>"
	importTags = "<Tagging><TagSet><Tag><Key>team</Key><Value>a b</Value></Tag></TagSet></Tagging>"
)

// exchange sends a request as it is given, with headers such as "Name: value".
func (s *server) exchange(method, target, body string, headers ...string) (int, http.Header, string) {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.endpoint+"/"+target, strings.NewReader(body))
	must(s.t, err)
	for _, header := range append(headers, "X-Amz-Content-Sha256: UNSIGNED-PAYLOAD", "Accept-Encoding: identity") {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	response, err := http.DefaultClient.Do(signer.SignV4(*request, accessKey, secretKey, "", "us-east-1"))
	must(s.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(s.t, err)
	return response.StatusCode, response.Header, string(text)
}

func (s *server) accept(method, target, body string, headers ...string) (http.Header, string) {
	s.t.Helper()
	status, header, text := s.exchange(method, target, body, headers...)
	if status >= http.StatusMultipleChoices {
		s.t.Fatalf("%s %s: %d %s", method, target, status, text)
	}
	return header, text
}

// store returns the id of the version, if it makes one.
func (s *server) store(target, body string, headers ...string) string {
	s.t.Helper()
	header, _ := s.accept(http.MethodPut, target, body, headers...)
	return header.Get("X-Amz-Version-Id")
}

func (s *server) setVersioning(bucket, status string) {
	s.store(bucket+"?versioning", "<VersioningConfiguration><Status>"+status+"</Status></VersioningConfiguration>")
}

func (s *server) beginUpload(target string, headers ...string) string {
	_, text := s.accept(http.MethodPost, target+"?uploads", "", headers...)
	return target + "?uploadId=" + regexp.MustCompile("<UploadId>(.*)</UploadId>").FindStringSubmatch(text)[1]
}

// storeInParts makes an object of two parts, whose sizes no tool would guess.
func (s *server) storeInParts(target string, headers ...string) {
	upload, list := s.beginUpload(target, headers...), ""
	for i, part := range []string{strings.Repeat("first", 1<<20+3), "last"} {
		header, _ := s.accept(http.MethodPut, fmt.Sprint(upload, "&partNumber=", i+1), part)
		list += fmt.Sprintf("<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", i+1, header.Get("ETag"))
	}
	s.accept(http.MethodPost, upload, "<CompleteMultipartUpload>"+list+"</CompleteMultipartUpload>")
}

// storeHistories writes versions, some of them equal, and markers under each state of versioning.
func (s *server) storeHistories(bucket string, seed uint64, states ...string) {
	random := rand.New(rand.NewPCG(seed, 0))
	for _, state := range states {
		if state != "" {
			s.setVersioning(bucket, state)
		}
		for range map[string]int{"": 3, "Suspended": 3, "Enabled": 14}[state] {
			if target := fmt.Sprint(bucket, "/key", random.IntN(5)); random.IntN(3) == 0 {
				s.accept(http.MethodDelete, target, "")
			} else {
				s.store(target, fmt.Sprint("body", random.IntN(3)), fmt.Sprint("X-Amz-Tagging: n=", random.IntN(9)))
			}
		}
	}
}

// contents describes all that an import should carry, a line for each setting and version.
func (s *server) contents() (lines []string) {
	var all struct {
		Names []string `xml:"Buckets>Bucket>Name"`
	}
	_, text := s.accept(http.MethodGet, "", "")
	must(s.t, xml.Unmarshal([]byte(text), &all))
	for _, name := range all.Names {
		for _, setting := range []string{"versioning", "object-lock", "tagging", "policy", "cors", "lifecycle", "encryption", "uploads"} {
			if status, _, text := s.exchange(http.MethodGet, name+"?"+setting, ""); status == http.StatusOK {
				lines = append(lines, text)
			}
		}
		lines = append(lines, s.versionsIn(name)...)
	}
	return lines
}

func (s *server) versionsIn(bucket string) (lines []string) {
	var listing struct {
		Entries []struct {
			XMLName xml.Name
			Key     string
			ID      string `xml:"VersionId"`
		} `xml:",any"`
	}
	_, text := s.accept(http.MethodGet, bucket+"?versions&encoding-type=url", "")
	must(s.t, xml.Unmarshal([]byte(text), &listing))
	for _, entry := range listing.Entries {
		line := fmt.Sprintf("%s/%s %s null=%t", bucket, entry.Key, entry.XMLName.Local, entry.ID == "null")
		if entry.XMLName.Local == "Version" {
			key, err := url.QueryUnescape(entry.Key)
			must(s.t, err)
			target := bucket + "/" + s3utils.EncodePath(key) + "?versionId=" + entry.ID
			header, body := s.accept(http.MethodGet, target, "", "X-Amz-Checksum-Mode: ENABLED")
			maps.DeleteFunc(header, func(name string, _ []string) bool {
				return slices.Contains([]string{"Date", "Last-Modified", "X-Amz-Request-Id", "X-Amz-Id-2", "X-Amz-Version-Id"}, name)
			})
			_, tags := s.accept(http.MethodGet, target+"&tagging", "")
			line += fmt.Sprintf(" %x %v %s", sha256.Sum256([]byte(body)), header, tags)
		}
		if entry.Key != "" {
			lines = append(lines, line)
		}
	}
	return lines
}

func (s *server) expectSameAs(source *server) {
	s.t.Helper()
	got, want := append(s.contents(), "the end"), append(source.contents(), "the end")
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			s.t.Fatalf("the destination has\n%s\nwhere the source has\n%s", got[i], want[i])
		}
	}
}

// behind returns the address of a proxy that may spoil an answer, or lose it by returning an error.
func (s *server) behind(meddle func(*http.Response) error) string {
	target, err := url.Parse(s.endpoint)
	must(s.t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse, proxy.ErrorLog = meddle, log.New(io.Discard, "", 0)
	proxy.Transport = &http.Transport{DisableCompression: true}
	front := httptest.NewServer(proxy)
	s.t.Cleanup(front.Close)
	return front.URL
}

func replaceAnswer(r *http.Response, status int, body string) {
	r.Body.Close()
	r.StatusCode, r.Body = status, io.NopCloser(strings.NewReader(body))
	r.Header.Del("Content-Length")
}

func isWrite(r *http.Request) bool { return r.Method != http.MethodGet && r.Method != http.MethodHead }

func importServers(t *testing.T) (source, destination *server) {
	t.Parallel()
	return serve(t, t.TempDir()), serve(t, t.TempDir())
}

func importCommand(from, to string, args ...string) *exec.Cmd {
	cmd := flatstore(append([]string{"import", from, "--to", to}, args...)...)
	cmd.Env = append(cmd.Env, "SOURCE_ACCESS_KEY_ID="+accessKey, "SOURCE_SECRET_ACCESS_KEY="+secretKey)
	return cmd
}

type importOutcome struct {
	Findings []importer.Finding
	Totals   importer.Totals
	Complete bool
}

// expectImport runs the command. Findings are given as "kind bucket/key", in any order.
func expectImport(t *testing.T, cmd *exec.Cmd, findings ...string) importer.Totals {
	t.Helper()
	cmd.Args = append(cmd.Args, "--json")
	stdout, stderr, exit := run(t, cmd)
	var outcome importOutcome
	if err := json.Unmarshal([]byte(stdout), &outcome); err != nil || outcome.Complete != (exit == 0) || outcome.Complete != outcome.Totals.Complete() {
		t.Fatalf("exit %d, %v: %s%s", exit, err, stdout, stderr)
	}
	if name := regexp.MustCompile(`"\w*[A-Z]\w*":`).FindString(stdout); name != "" {
		t.Fatalf("%s is not in snake case", name)
	}
	var got []string
	for _, finding := range outcome.Findings {
		got = append(got, fmt.Sprintf("%s %s/%s", finding.Kind, finding.Bucket, finding.Key))
	}
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(findings))) {
		t.Fatalf("want %q, got %s", findings, stdout)
	}
	return outcome.Totals
}

func TestImportCarriesEverythingAndOnlyReadsTheSource(t *testing.T) {
	source, destination := importServers(t)
	source.store("plain", "")
	for _, key := range []string{"a//b", "a/../b", "d/", "/", " ", "a+b c", "100%", "%2F", "x\x01\n\x1by", "ünï/日本", "q?x=1&y#z"} {
		source.store("plain/"+s3utils.EncodePath(key), key)
	}
	source.store("plain/empty", "")
	source.store("plain/headers", "not really gzip", "Content-Encoding: gzip", "Content-Type: text/plain", "Expires: 0",
		"Cache-Control: no-store", "Content-Language: de", `Content-Disposition: attachment; filename="a  b"`,
		"X-Amz-Meta-Content-Type: ö", "X-Amz-Meta-Empty: ", "X-Amz-Tagging: a%26b=c%20d%2B&e=", "X-Amz-Storage-Class: STANDARD_IA")
	source.storeInParts("plain/parts", "X-Amz-Checksum-Algorithm: SHA256", "X-Amz-Server-Side-Encryption: AES256")
	source.store("plain?tagging", importTags)
	source.store("plain?lifecycle", importLifecycle)
	source.store("plain?cors", "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>")
	source.store("plain?encryption", "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>"+
		"<SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>")
	source.store("plain?policy", `{"Statement": [{"Effect": "Deny", "Principal": "*", "Action": "s3:PutObject", "Resource": "arn:aws:s3:::plain/*"}]}`)
	source.store("locked", "", "X-Amz-Bucket-Object-Lock-Enabled: true")
	source.store("locked/free", "1")
	source.store("locked/held", "2", "X-Amz-Object-Lock-Legal-Hold: ON")
	source.store("locked?object-lock", importRetention)
	source.store("locked/retained", "3")
	source.store("suspended", "")
	source.storeHistories("suspended", 1, "", "Enabled", "Suspended")

	from := source.behind(func(r *http.Response) error {
		if isWrite(r.Request) {
			t.Errorf("the source got %s %s", r.Request.Method, r.Request.URL)
		}
		return nil
	})
	planned := expectImport(t, importCommand(from, destination.endpoint, "--dry-run"))
	destination.expectNoBuckets()
	done := expectImport(t, importCommand(from, destination.endpoint))
	destination.expectSameAs(source)
	to := destination.behind(func(r *http.Response) error {
		if isWrite(r.Request) {
			t.Errorf("a second run sent %s %s", r.Request.Method, r.Request.URL)
		}
		return nil
	})
	if again := expectImport(t, importCommand(from, to)); planned != done || again != (importer.Totals{Buckets: 3, Present: done.Copied}) {
		t.Fatalf("planned %+v, did %+v, and then %+v", planned, done, again)
	}
}

func TestImportResumesAfterAKillAtEveryStep(t *testing.T) {
	source, destination := importServers(t)
	source.store("history", "")
	source.storeHistories("history", 2, "", "Enabled", "Suspended", "Enabled")
	source.storeInParts("history/parts")
	source.store("history?lifecycle", importLifecycle)
	var writesLeft atomic.Int64
	running := make(chan *process, 1)
	to := destination.behind(func(r *http.Response) error {
		if isWrite(r.Request) && writesLeft.Add(-1) == 0 {
			(<-running).kill() // The write is made, and the import never hears of it.
		}
		return nil
	})
	// A run that adds no version may make one more write, which stops an upload at each of its steps.
	kills := 0
	for allowed, versions := int64(1), 0; ; kills++ {
		writesLeft.Store(allowed)
		p := start(t, importCommand(source.endpoint, to, "--parallel", "1"))
		running <- p
		if p.wait() == 0 {
			break
		} else if p.wait() > 0 || allowed > 20 {
			t.Fatalf("it does not get further: %s", p.stdout.String())
		}
		_, listing := destination.accept(http.MethodGet, "history?versions", "")
		allowed++
		if strings.Count(listing, "<Key>") > versions {
			allowed, versions = 1, strings.Count(listing, "<Key>")
		}
	}
	destination.expectSameAs(source)
	if kills < 30 {
		t.Fatalf("only %d kills", kills)
	}
}

func TestImportOutlastsLostAnswersAndBrokenDownloads(t *testing.T) {
	source, destination := importServers(t)
	source.store("history", "")
	source.storeHistories("history", 3, "", "Enabled", "Suspended", "Enabled")
	source.storeInParts("history/parts")
	var seen sync.Map
	config := importer.Config{Parallel: 4, RetryPause: time.Microsecond, Found: func(f importer.Finding) { t.Errorf("%+v", f) }}
	for s, endpoint := range map[*server]*importer.Endpoint{source: &config.Source, destination: &config.Destination} {
		var started atomic.Bool
		address, err := url.Parse(s.behind(func(r *http.Response) error {
			// Each request fails once, or for the versions of one key every other time. The first shows that the server is there.
			name := s.endpoint + r.Request.Method + r.Request.URL.Path + r.Request.URL.Query().Get("partNumber") + r.Request.Header.Get("Range")
			if _, again := seen.LoadOrStore(name, true); !started.Swap(true) || again {
				if isWrite(r.Request) && strings.Contains(name, "/key") {
					seen.Delete(name)
				}
				return nil
			} else if r.Request.Method == http.MethodGet && r.ContentLength > 1 {
				r.Body = struct {
					io.Reader
					io.Closer
				}{io.LimitReader(r.Body, r.ContentLength/2), r.Body}
				return nil
			}
			return errors.New("lost")
		}))
		must(t, err)
		*endpoint = importer.Endpoint{URL: address, AccessKey: accessKey, SecretKey: secretKey, Region: "us-east-1"}
	}
	var doneBytes, totalBytes int64
	config.Progress = func(done, total int64) { doneBytes, totalBytes = done, total }
	_, err := importer.Run(t.Context(), config)
	must(t, err)
	destination.expectSameAs(source)
	if doneBytes != totalBytes || totalBytes < 5<<20 {
		t.Fatalf("progress ended at %d of %d", doneBytes, totalBytes)
	}
}

func TestImportCommitsNoWrongByte(t *testing.T) {
	source, destination := importServers(t)
	source.store("data", "")
	source.setVersioning("data", "Enabled")
	source.store("data/small", "older")
	source.store("data/small", "new")
	source.storeInParts("data/parts")
	source.store("data/opaque", "no MD5 for an ETag", "X-Amz-Server-Side-Encryption: aws:kms")
	source.store("data?lifecycle", importLifecycle)
	var reads atomic.Int64
	from := source.behind(func(r *http.Response) error {
		// With no checksum, the ETag or a second reading must do.
		maps.DeleteFunc(r.Header, func(name string, _ []string) bool { return strings.HasPrefix(name, "X-Amz-Checksum-") })
		body, err := io.ReadAll(r.Body)
		if string(body) == "older" || string(body) == "last" || bytes.HasPrefix(body, []byte("no MD5")) {
			body[0] ^= byte(reads.Add(1))
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		return err
	})
	expectImport(t, importCommand(from, destination.endpoint), "missing data/small", "missing data/parts", "missing data/opaque", "dropped data/")
	_, uploads := destination.accept(http.MethodGet, "data?uploads", "")
	if left := destination.versionsIn("data"); len(left) > 0 || strings.Contains(uploads, "<Upload>") {
		t.Fatalf("left behind: %q %s", left, uploads)
	}
	for _, copied := range []int64{4, 0} {
		if totals := expectImport(t, importCommand(source.endpoint, destination.endpoint), "dropped data/opaque"); totals.Copied != copied {
			t.Fatalf("%+v", totals)
		}
	}
}

func TestImportCatchesUpWithTheSource(t *testing.T) {
	source, destination := importServers(t)
	source.store("plain", "")
	for _, key := range []string{"changed", "deleted", "retagged", "retyped", "same"} {
		source.store("plain/"+key, "old")
	}
	source.store("locked", "", "X-Amz-Bucket-Object-Lock-Enabled: true")
	expired := source.store("locked/key", "1")
	source.store("locked/key", "2")
	source.store("locked?object-lock", importRetention)
	source.store("locked?lifecycle", importLifecycle)
	command := func(args ...string) *exec.Cmd { return importCommand(source.endpoint, destination.endpoint, args...) }
	expectImport(t, command())

	source.store("plain/changed", "new")
	source.store("plain/retyped", "old", "Content-Type: text/plain")
	source.store("plain/retagged?tagging", importTags)
	source.accept(http.MethodDelete, "plain/deleted", "")
	source.accept(http.MethodDelete, "locked/key?versionId="+expired, "")
	source.store("locked/key?legal-hold", "<LegalHold><Status>ON</Status></LegalHold>")
	source.store("locked/key?retention", "<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>2099-01-01T00:00:00Z</RetainUntilDate></Retention>")
	// This version has no retention, and must not get the default that the first run applied.
	source.store("locked?object-lock", "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>")
	source.store("locked/key", "3")
	source.store("locked?object-lock", importRetention)

	extras := []string{"extra plain/deleted", "extra locked/key"}
	if totals := expectImport(t, command("--quick"), extras...); totals.Copied != 3 || totals.Updated != 0 {
		t.Fatalf("quick: %+v", totals)
	}
	if totals := expectImport(t, command("--prune")); totals.Copied != 0 || totals.Updated != 2 || totals.Pruned != 2 {
		t.Fatalf("%+v", totals)
	}
	destination.expectSameAs(source)
}

func TestImportTakesAnUnsortedSourceThatChangesMeanwhile(t *testing.T) {
	source, destination := importServers(t)
	source.store("data", "")
	for _, key := range []string{"a", "b", "c"} {
		source.store("data/"+key, "old")
	}
	var overwrite sync.Once
	from := source.behind(func(r *http.Response) error {
		if r.Request.Method == http.MethodHead && r.Request.URL.Path == "/data/b" {
			overwrite.Do(func() { source.store("data/b", "new") })
		}
		if query := r.Request.URL.Query(); query.Get("max-keys") == "1000" {
			// A key to a page, the greatest first.
			key := map[string]string{"": "c", "c": "b", "b": "a"}[query.Get("key-marker")]
			header, _ := source.accept(http.MethodHead, "data/"+key, "")
			page := fmt.Sprintf("<ListBucketResult><IsTruncated>%t</IsTruncated><NextKeyMarker>%s</NextKeyMarker>"+
				"<Contents><Key>%[2]s</Key><Size>3</Size><ETag>%s</ETag></Contents></ListBucketResult>", key != "a", key, header.Get("ETag"))
			replaceAnswer(r, http.StatusOK, page)
		}
		return nil
	})
	for _, want := range []importer.Totals{{Buckets: 1, Copied: 3, CopiedBytes: 9}, {Buckets: 1, Present: 3}} {
		if totals := expectImport(t, importCommand(from, destination.endpoint, "--prune")); totals != want {
			t.Fatalf("%+v", totals)
		}
		destination.expectSameAs(source)
	}
}

func TestImportLeavesOthersDataAlone(t *testing.T) {
	source, destination := importServers(t)
	source.store("data", "")
	source.store("data/rewritten", "theirs")
	source.store("data?tagging", importTags)
	expectImport(t, importCommand(source.endpoint, destination.endpoint))
	source.store("data/taken", "theirs")
	source.store("data/tagged", "equal")
	source.store("data?tagging", strings.Replace(importTags, "a b", "c", 1))
	for _, key := range []string{"rewritten", "taken", "own"} {
		destination.store("data/"+key, "a client's")
	}
	destination.store("data/tagged", "equal", "X-Amz-Tagging: a=b")
	destination.store(destination.beginUpload("data/taken")+"&partNumber=1", "a client's")
	before := destination.contents()
	expectImport(t, importCommand(source.endpoint, destination.endpoint, "--prune"),
		"conflict data/rewritten", "conflict data/taken", "conflict data/tagged", "extra data/own", "extra data/taken", "dropped data/")
	if after := destination.contents(); !slices.Equal(before, after) {
		t.Fatalf("%q became %q", before, after)
	}
}

func TestImportListsWhatItCannotCarry(t *testing.T) {
	source, destination := importServers(t)
	customerKey := []byte(strings.Repeat("k", 32))
	digest, prefix := md5.Sum(customerKey), "X-Amz-Server-Side-Encryption-Customer-"
	source.order("account", "add", "ada")
	source.store("data", "", "X-Amz-Acl: public-read")
	source.store("data?policy", `{"Statement": [{"Effect": "Allow", "Principal": {"AWS": "ada"}, "Action": "s3:GetObject", "Resource": "arn:aws:s3:::data/*"}]}`)
	source.setVersioning("data", "Enabled")
	source.store("data/secret", "1", prefix+"Algorithm: AES256",
		prefix+"Key: "+base64.StdEncoding.EncodeToString(customerKey), prefix+"Key-Md5: "+base64.StdEncoding.EncodeToString(digest[:]))
	source.store("data/secret", "2")
	source.store("data/%1B%5B31m", "3", "X-Amz-Acl: public-read")
	source.store("data/wordy", "4")
	from := source.behind(func(r *http.Response) error {
		if r.Request.URL.Path == "/data/wordy" {
			r.Header.Set("X-Amz-Meta-Long", strings.Repeat("x", 3000))
		}
		return nil
	})
	totals := expectImport(t, importCommand(from, destination.endpoint),
		"missing data/secret", "missing data/wordy", "dropped data/\x1b[31m", "dropped data/", "dropped data/")
	stdout, _, exit := run(t, importCommand(from, destination.endpoint))
	if totals.Copied != 2 || exit != 1 || strings.Contains(stdout, "\x1b") || !strings.Contains(stdout, "SSE-C") || !strings.Contains(stdout, "Already there: 2.") {
		t.Fatalf("%+v, and then exit %d: %s", totals, exit, stdout)
	}
}

func TestImportPrunesNoKeyThatTheSourceHides(t *testing.T) {
	source, destination := importServers(t)
	source.store("data", "")
	source.setVersioning("data", "Enabled")
	source.store("data/a/current", "1")
	source.store("data/a/deleted", "2")
	source.accept(http.MethodDelete, "data/a/deleted", "")
	source.store("data/a/further/down", "3")
	source.store("data/a", "4")
	expectImport(t, importCommand(source.endpoint, destination.endpoint))
	from := source.behind(func(r *http.Response) error {
		// Like MinIO, it lists nothing below the object a, unless the prefix leads further down.
		r.Header.Set("Server", "MinIO")
		if query := r.Request.URL.Query(); query.Has("versions") && strings.Count(query.Get("prefix"), "/") < 2 {
			body, err := io.ReadAll(r.Body)
			below := regexp.MustCompile("<Key>a(/|%2F)[^<]*</Key>")
			replaceAnswer(r, r.StatusCode, below.ReplaceAllString(string(body), ""))
			return err
		}
		return nil
	})
	expectImport(t, importCommand(from, destination.endpoint, "--prune"),
		"missing data/a/current", "missing data/a/deleted", "missing data/a/further/down")
	destination.expectSameAs(source)
}

func TestImportWeakensNoLockAndFailsWithoutOne(t *testing.T) {
	source, destination := importServers(t)
	source.store("locked", "", "X-Amz-Bucket-Object-Lock-Enabled: true")
	source.store("locked/free", "1")
	source.store("locked/released", "2", "X-Amz-Object-Lock-Legal-Hold: ON")
	for _, key := range []string{"hardened", "shortened"} {
		source.store("locked/"+key, "3", "X-Amz-Object-Lock-Mode: GOVERNANCE", "X-Amz-Object-Lock-Retain-Until-Date: 2099-01-01T00:00:00Z")
	}
	expectImport(t, importCommand(source.endpoint, destination.endpoint))
	destination.store("locked/free?legal-hold", "<LegalHold><Status>ON</Status></LegalHold>")
	source.store("locked/released?legal-hold", "<LegalHold><Status>OFF</Status></LegalHold>")
	for key, mode := range map[string]string{"hardened": "COMPLIANCE", "shortened": "GOVERNANCE"} {
		source.store("locked/"+key+"?retention", "<Retention><Mode>"+mode+"</Mode><RetainUntilDate>2098-01-01T00:00:00Z</RetainUntilDate></Retention>",
			"X-Amz-Bypass-Governance-Retention: true")
	}
	expectImport(t, importCommand(source.endpoint, destination.endpoint), "extra locked/free", "missing locked/hardened", "dropped locked/shortened")
	for key, want := range map[string]string{"free": "ON", "released": "OFF"} {
		if header, _ := destination.accept(http.MethodHead, "locked/"+key, ""); header.Get("X-Amz-Object-Lock-Legal-Hold") != want {
			t.Errorf("%s: want the hold %s, got %v", key, want, header)
		}
	}
}

func TestImportDoesNotTakeAHiddenLockForNone(t *testing.T) {
	source, destination := importServers(t)
	source.store("locked", "", "X-Amz-Bucket-Object-Lock-Enabled: true")
	source.store("locked/legal-hold", "1", "X-Amz-Object-Lock-Legal-Hold: ON")
	source.store("locked/retention", "2", "X-Amz-Object-Lock-Mode: GOVERNANCE", "X-Amz-Object-Lock-Retain-Until-Date: 2099-01-01T00:00:00Z")
	from := source.behind(func(r *http.Response) error {
		// Each key is named for what may not be read of it.
		maps.DeleteFunc(r.Header, func(name string, _ []string) bool { return strings.HasPrefix(name, "X-Amz-Object-Lock-") })
		if r.Request.URL.Query().Has(strings.TrimPrefix(r.Request.URL.Path, "/locked/")) {
			replaceAnswer(r, http.StatusForbidden, "<Error><Code>AccessDenied</Code></Error>")
		}
		return nil
	})
	expectImport(t, importCommand(from, destination.endpoint), "missing locked/legal-hold", "missing locked/retention")
}

func TestImportTellsACopyFromItsLookalike(t *testing.T) {
	source, destination := importServers(t)
	source.store("data", "")
	source.setVersioning("data", "Enabled")
	storeInOnePart := func(body string) string {
		upload := source.beginUpload("data/parts")
		header, _ := source.accept(http.MethodPut, upload+"&partNumber=1", body)
		header, _ = source.accept(http.MethodPost, upload,
			"<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>"+header.Get("ETag")+"</ETag></Part></CompleteMultipartUpload>")
		return header.Get("X-Amz-Version-Id")
	}
	older, newer := storeInOnePart("older"), storeInOnePart("newer")
	plain := source.store("data/encrypted", "same")
	// The first run is cut short: it leaves a copy that is later than both versions, and of their size.
	from := source.behind(func(r *http.Response) error {
		if r.Request.URL.Query().Get("versionId") == newer {
			replaceAnswer(r, http.StatusForbidden, "")
		}
		return nil
	})
	expectImport(t, importCommand(from, destination.endpoint), "missing data/parts")
	source.accept(http.MethodDelete, "data/parts?versionId="+older, "")
	source.accept(http.MethodDelete, "data/encrypted?versionId="+plain, "")
	source.store("data/encrypted", "same", "X-Amz-Server-Side-Encryption: AES256")
	expectImport(t, importCommand(source.endpoint, destination.endpoint, "--quick", "--prune"))
	destination.expectSameAs(source)
}

func TestImportPutsBackWhatItLiftedOrSaysSo(t *testing.T) {
	source, destination := importServers(t)
	source.store("data", "")
	source.store("data?lifecycle", importLifecycle)
	expectImport(t, importCommand(source.endpoint, destination.endpoint))
	source.store("data/new", "1")
	running := make(chan *process, 1)
	to := destination.behind(func(r *http.Response) error {
		switch {
		case !r.Request.URL.Query().Has("lifecycle"):
		case r.Request.Method == http.MethodDelete:
			(<-running).signal(syscall.SIGINT) // The rules are gone, and the import never hears of it.
			<-r.Request.Context().Done()
		case r.Request.Method == http.MethodPut:
			replaceAnswer(r, http.StatusForbidden, "")
		}
		return nil
	})
	p := start(t, importCommand(source.endpoint, to))
	running <- p
	if p.wait() != 1 || !strings.Contains(p.stdout.String(), "not put back") {
		t.Fatalf("exit %d: %s", p.wait(), p.stdout.String())
	}
	destination.accept(http.MethodGet, "data?lifecycle", "")
}

func TestImportSaysWhatToDoNext(t *testing.T) {
	source, destination := importServers(t)
	source.store("data", "")
	skewed := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "<Error><Code>RequestTimeTooSkewed</Code></Error>", http.StatusForbidden)
	}))
	defer skewed.Close()
	authority := filepath.Join(t.TempDir(), "ca.pem")
	must(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: skewed.Certificate().Raw}), 0o600))
	with := func(variable string) *exec.Cmd {
		cmd := importCommand(source.endpoint, destination.endpoint)
		cmd.Env = append(cmd.Env, variable)
		return cmd
	}
	expect := func(advice string, cmd *exec.Cmd) {
		if _, stderr, exit := run(t, cmd); exit != 1 || !strings.Contains(stderr, advice) {
			t.Errorf("want %q, got exit %d: %s", advice, exit, stderr)
		}
	}
	expect("check SOURCE_ACCESS_KEY_ID", with("SOURCE_SECRET_ACCESS_KEY=wrong"))
	expect("check FLATSTORE_ACCESS_KEY", with("FLATSTORE_SECRET_KEY=wrong-secret"))
	expect("--parallel must", with("FLATSTORE_PARALLEL=0"))
	expect("check its name", importCommand(source.endpoint, destination.endpoint, "absent"))
	expect("the same server", importCommand(source.endpoint, source.behind(func(r *http.Response) error {
		body, err := io.ReadAll(r.Body)
		replaceAnswer(r, r.StatusCode, strings.Replace(string(body), "<Buckets>", "<Buckets><Bucket><Name>more</Name></Bucket>", 1))
		return err
	})))
	expect("--ca-file", importCommand(skewed.URL, destination.endpoint))
	expect("set the clocks", importCommand(skewed.URL, destination.endpoint, "--ca-file", authority))
	expect("does not speak TLS", importCommand(strings.Replace(source.endpoint, "http", "https", 1), destination.endpoint))
	destination.expectNoBuckets()
	destination.stop()
	expect("nothing listens", importCommand(source.endpoint, destination.endpoint))
}
