package tests

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/middleware"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"github.com/dustin/go-humanize"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// FLATSTORE_TEST_WARM_SIZE=1GiB sets the size of the largest object.
func TestWarmDataLooksTheSameInLessThanHalfTheSpace(t *testing.T) {
	t.Parallel()
	largest, err := humanize.ParseBytes(cmp.Or(os.Getenv("FLATSTORE_TEST_WARM_SIZE"), "21MiB"))
	must(t, err)
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "14", "--grace", "1s")
	c := s.withBucket()
	objects := putCollection(c, "small", 24, 2<<10, 5000, 64<<10-1, 64<<10, 64<<10+1, 700_000)
	objects["largest"], objects["parts"] = seeded.Bytes(1, int(largest)), seeded.Bytes(2, 10<<20+3000)
	must(t, c.put(t.Context(), "largest", objects["largest"]))
	must(t, c.putInParts(t.Context(), "parts", objects["parts"]))
	distinct := objects.bytes()
	for _, source := range []string{"small0", "parts"} {
		key := "copy-of-" + source
		_, err := c.CopyObject(t.Context(), &s3.CopyObjectInput{Bucket: aws.String(bucket), Key: &key, CopySource: aws.String(bucket + "/" + source)})
		must(t, err)
		objects[key] = objects[source]
	}
	before, listed := objects.headers(c), list(c)

	s.says(0, "Nothing to move", "warm", "run", "--older-than", "7d")
	if done := s.warmRun(); done.Packed != 24+1+3 || done.DoneBytes != distinct {
		t.Fatalf("of %d bytes: %+v", distinct, done)
	}
	status := s.awaitWarm(1.45)
	if status.Warm.LogicalBytes != distinct || status.Warm.ReplicationFactor < 1.4 || status.WarmCode != "10+4" {
		t.Fatalf("of %d bytes: %+v", distinct, status)
	}
	if runtime.GOOS == "linux" {
		const metadataBytes = 14 * 4 << 20
		eventually(t, "the files have shrunk", func() bool { return allocatedBytes(t, dir, 14) <= distinct*145/100+metadataBytes })
	}
	t.Logf("%d bytes take %.3f× in shards, and %.3f× in files with their journals",
		distinct, status.Warm.ReplicationFactor, float64(allocatedBytes(t, dir, 14))/float64(distinct))

	s.stop()
	s = serve(t, dir)
	for request, after := range objects.headers(s.client()) {
		if !reflect.DeepEqual(after, before[request]) {
			t.Errorf("GET %s:\nwas %v\nis  %v", request, before[request], after)
		}
	}
	if after := list(s.client()); !reflect.DeepEqual(after, listed) {
		t.Error("the listing has changed")
	}
	s.expectClean()
}

func allocatedBytes(t *testing.T, dir string, disks int) (total int64) {
	for n := range disks {
		var stat syscall.Stat_t
		must(t, syscall.Stat(diskFile(dir, n), &stat))
		total += stat.Blocks * 512
	}
	return total
}

func list(c client) []types.Object {
	page, err := c.ListObjectsV2(c.t.Context(), &s3.ListObjectsV2Input{Bucket: aws.String(bucket)})
	must(c.t, err)
	return page.Contents
}

// headers reads each object whole, in ranges and by part. It checks the bytes, and
// returns the rest of each answer.
func (objects collection) headers(c client) map[string]http.Header {
	c.t.Helper()
	answers := map[string]http.Header{}
	for key, data := range objects {
		answers[key] = c.expectAnswer(s3.GetObjectInput{Key: &key}, data)
		// Across the ends of a frame, a shard and a part, and at both ends.
		for _, from := range []int{0, 64<<10 - 7, 2<<20 - 50_000, 5<<20 - 1, len(data) - 1} {
			if to := min(from+100_000, len(data)); from < to {
				span := fmt.Sprintf("bytes=%d-%d", from, to-1)
				answers[key+" "+span] = c.expectAnswer(s3.GetObjectInput{Key: &key, Range: &span}, data[from:to])
			}
		}
	}
	for i, part := range slices.Collect(slices.Chunk(objects["parts"], 5<<20)) {
		answers[fmt.Sprint("part ", i+1)] = c.expectAnswer(s3.GetObjectInput{Key: aws.String("parts"), PartNumber: new(int32(i + 1))}, part)
	}
	if answers["largest"].Get("X-Amz-Checksum-Type") == "" || answers["part 3"].Get("X-Amz-Mp-Parts-Count") != "3" {
		c.t.Fatalf("there is too little to compare: %v, %v", answers["largest"], answers["part 3"])
	}
	return answers
}

// expectAnswer returns the headers that do not differ from one request to the next.
func (c client) expectAnswer(request s3.GetObjectInput, want []byte) http.Header {
	c.t.Helper()
	request.Bucket, request.ChecksumMode = aws.String(bucket), types.ChecksumModeEnabled
	object, err := c.GetObject(c.t.Context(), &request)
	must(c.t, err)
	defer object.Body.Close()
	got, sum := sha256.New(), sha256.Sum256(want)
	if n, err := io.Copy(got, object.Body); err != nil || !bytes.Equal(got.Sum(nil), sum[:]) {
		c.t.Fatalf("GET %s %s: %d bytes, want %d others; %v", *request.Key, aws.ToString(request.Range), n, len(want), err)
	}
	header := middleware.GetRawResponse(object.ResultMetadata).(*smithyhttp.Response).Header
	header.Del("Date")
	header.Del("X-Amz-Request-Id")
	return header
}

func TestCompactionReturnsTheSpaceOfDeletedObjects(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "14", "--grace", "1s")
	objects := putCollection(s.withBucket(), "", 100, 100_000)
	s.warmRun()
	full := s.awaitWarm(1.45).Warm.PhysicalBytes
	keys := slices.Sorted(maps.Keys(objects))
	seeded.Rand(t).Shuffle(len(keys), reflect.Swapper(keys))

	// Too little is dead for a rewrite to pay.
	objects.delete(s.client(), keys[:10]...)
	if done, warm := s.warmRun(), s.status().Warm; done.Compacted != 0 || warm.DeadBytes < 10*100_000 || warm.PhysicalBytes != full {
		t.Fatalf("%+v, %+v", done, warm)
	}
	objects.delete(s.client(), keys[10:70]...)
	s.warmRun()
	// The background may have come amid the deletes, and left a volume just under a quarter dead.
	if warm := s.awaitWarm(1.45 / 0.75).Warm; warm.LogicalBytes != objects.bytes() {
		t.Fatalf("%+v", warm)
	}
	objects.expect(s.client())

	// With no command: half dead is enough, and new data moves once it is old enough.
	objects.delete(s.client(), keys[70:90]...)
	s.stop()
	s = serve(t, dir, "--grace", "1s", "--warm-after", "1s")
	maps.Copy(objects, putCollection(s.client(), "new", 1, 1<<20))
	s.awaitWarm(1.5)
	objects.expect(s.client())
	s.expectClean()
}

func TestDataStaysHotAndStatusSaysWhyWhenNoCodeFits(t *testing.T) {
	t.Parallel()
	for reason, flags := range map[string][]string{
		"the narrowest needs 4 disks, and there are 3": {"--disks", "3"},
		"10+4 needs 14 disks, and there are 6":         {"--disks", "6", "--warm-code", "10+4"},
		"one copy takes less space":                    {"--disks", "6", "--replicas", "1"},
	} {
		s := serve(t, t.TempDir(), flags...)
		objects := putCollection(s.withBucket(), "", 1, 50_000)
		s.says(1, reason, "warm", "run")
		s.says(0, reason, "status")
		if status := s.status(); status.Health != admin.HealthOK || status.WarmCode != "" || status.Hot.LogicalBytes != objects.bytes() {
			t.Fatalf("%v: %+v", flags, status)
		}
		objects.expect(s.client())
		s.stop()
	}
}

func TestBadWarmSettingsAreRefused(t *testing.T) {
	t.Parallel()
	serve := []string{"serve", "--data", t.TempDir(), "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"}
	for flag, cause := range map[string]string{
		"--warm-after=0d":     "must be positive",
		"--warm-after=-1h":    "want an age",
		"--warm-after=1.5d":   "want an age",
		"--warm-after=99999d": "want an age",
		"--warm-code=10":      "is not a code",
		"--warm-bandwidth=0":  "--warm-bandwidth",
	} {
		if _, stderr, exit := run(t, flatstore(append(serve, flag)...)); exit == 0 || !strings.Contains(stderr, cause) {
			t.Errorf("%s: exit %d, %q does not say %q", flag, exit, stderr, cause)
		}
	}
}
