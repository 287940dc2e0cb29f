package tests

import (
	"errors"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestKillsUnderLoadLoseNothing(t *testing.T) {
	skipIfShort(t)
	dir, load, random := t.TempDir(), newLoad(t, 8), seeded.Rand(t)
	flags := []string{"--disks", "3", "--grace", "1s"}
	s := serve(t, dir, flags...)
	s.withBucket()
	for range 50 {
		finish := load.start(s.client())
		load.advance(1 + random.Int64N(150))
		s.kill()
		for _, err := range finish() {
			if errorCode(err) != "" || errors.Is(err, errWrongAnswer) {
				t.Fatal(err)
			}
		}
		s = serve(t, dir, flags...)
		load.verifyRecent(s.client())
	}
	load.verifyAll(s.client())
	s.expectClean()
	t.Logf("%d writes were acknowledged", load.acknowledged.Load())

	// What the kills cut off must be swept, and nothing else.
	s.stop()
	s = serve(t, dir, append(flags, "--orphan-age", "1s")...)
	c := s.client()
	must(t, c.put(t.Context(), "survivor", make([]byte, 4096)))
	load.deleteAll(c)
	eventually(t, "all space is back", func() bool { return s.status().Hot.PhysicalBytes == 3*4096 })
	c.expect("survivor", make([]byte, 4096))
}

// deleteAll removes the load's objects and unfinished uploads.
func (l *load) deleteAll(c client) {
	l.t.Helper()
	for _, w := range l.writers {
		for _, key := range w.keys {
			must(l.t, c.delete(l.t.Context(), key))
			w.allowed[key] = []value{{}}
		}
	}
	uploads, err := c.ListMultipartUploads(l.t.Context(), &s3.ListMultipartUploadsInput{Bucket: aws.String(bucket)})
	must(l.t, err)
	for _, upload := range uploads.Uploads {
		_, err := c.AbortMultipartUpload(l.t.Context(), &s3.AbortMultipartUploadInput{
			Bucket: aws.String(bucket), Key: upload.Key, UploadId: upload.UploadId,
		})
		must(l.t, err)
	}
}
