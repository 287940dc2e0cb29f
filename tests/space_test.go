package tests

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestAFullDiskSaysSoAndDeletingMakesRoom(t *testing.T) {
	t.Parallel()
	fillAndEmpty(t, serve(t, t.TempDir(), "--disk-size", "96MiB", "--grace", "1s"))
}

func fillAndEmpty(t *testing.T, s *server) {
	c := s.withBucket()
	var keys []string
	for _, size := range []int{20 << 20, 1 << 20, 32 << 10} {
		data := seeded.Bytes(1, size)
		var err error
		for err == nil && len(keys) < 1000 {
			keys = append(keys, fmt.Sprint(len(keys)))
			err = c.put(t.Context(), keys[len(keys)-1], data)
		}
		if errorCode(err) == "" || !strings.Contains(err.Error(), "StatusCode: 507") || !strings.Contains(err.Error(), "full") {
			t.Fatalf("after %d objects: %v", len(keys), err)
		}
	}
	c.expect("0", seeded.Bytes(1, 20<<20))
	s.expectClean()

	for _, key := range keys {
		must(t, c.delete(t.Context(), key))
	}
	eventually(t, "the space is back", func() bool { return s.status().Hot.PhysicalBytes == 0 })
	must(t, c.put(t.Context(), "again", seeded.Bytes(2, 20<<20)))
	c.expect("again", seeded.Bytes(2, 20<<20))
}

// beginPut starts a PUT of size bytes, whose body is what is written to the pipe.
func beginPut(c client, key string, size int64) (body *io.PipeWriter, status <-chan int) {
	c.t.Helper()
	signed, err := s3.NewPresignClient(c.Client).PresignPutObject(c.t.Context(), &s3.PutObjectInput{Bucket: aws.String(bucket), Key: &key})
	must(c.t, err)
	source, body := io.Pipe()
	request, err := http.NewRequestWithContext(c.t.Context(), http.MethodPut, signed.URL, source)
	must(c.t, err)
	request.ContentLength = size
	answer := make(chan int, 1)
	go func() {
		defer close(answer)
		if response, err := http.DefaultClient.Do(request); err == nil {
			response.Body.Close()
			answer <- response.StatusCode
		}
	}()
	return body, answer
}

func TestAnUploadThatIsCutOffLeavesTheOldObjectAndNoSpace(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir())
	c, old := s.withBucket(), seeded.Bytes(1, 8192)
	must(t, c.put(t.Context(), "key", old))

	body, _ := beginPut(c, "key", 100<<20)
	_, err := body.Write(make([]byte, 20<<20))
	must(t, err)
	eventually(t, "some is on disk", func() bool { return s.status().Hot.PhysicalBytes > 16<<20 })
	body.CloseWithError(io.ErrClosedPipe)

	eventually(t, "the space is back", func() bool { return s.status().Hot.PhysicalBytes == 8192 })
	c.expect("key", old)
}

func TestAGetUnderWaySurvivesAnOverwrite(t *testing.T) {
	t.Parallel()
	s := serve(t, t.TempDir(), "--grace", "1s")
	c, old := s.withBucket(), seeded.Bytes(1, 64<<20)
	must(t, c.put(t.Context(), "key", old))
	must(t, c.put(t.Context(), "witness", make([]byte, 4096)))
	body, err := c.open(t.Context(), "key")
	must(t, err)
	defer body.Close()

	// The witness dies later than the old version, so once it is freed, the grace period is over.
	must(t, c.put(t.Context(), "key", []byte("new")))
	must(t, c.delete(t.Context(), "witness"))
	eventually(t, "the witness is freed", func() bool { return s.status().Hot.DeadBytes <= 64<<20 })
	if got, err := io.ReadAll(body); err != nil || !bytes.Equal(got, old) {
		t.Fatalf("read %d bytes, %v", len(got), err)
	}
	eventually(t, "the old version is freed", func() bool { return s.status().Hot.PhysicalBytes == 0 })
}
