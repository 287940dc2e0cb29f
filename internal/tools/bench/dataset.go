package bench

import (
	"bytes"
	"context"
	crand "crypto/rand"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

var (
	// ErrWrongAnswer means that a server returned other bytes or keys than it was given.
	ErrWrongAnswer = errors.New("wrong answer")
	// ErrLeftBehind means that a bucket could not be deleted.
	ErrLeftBehind = errors.New("a bucket is left behind")
)

const (
	// Each object is a window of the noise, and begins within this many bytes of its start.
	windowStarts = 1 << 20
	rangeBytes   = 64 << 10
)

// newNoise returns bytes that no server can compress.
func newNoise(largestObject int64) []byte {
	noise := make([]byte, largestObject+windowStarts)
	crand.Read(noise)
	return noise
}

// A dataset is the objects of one size, in a bucket of their own.
type dataset struct {
	*client
	bucket string
	noise  []byte
	size   int64
	// The objects are numbered from 0. Begun counts the uploads, and deleted the deletes that have succeeded.
	begun, deleted atomic.Int64
}

func newDataset(ctx context.Context, c *client, noise []byte, size int64) (*dataset, error) {
	d := &dataset{client: c, bucket: "flatstore-bench-" + strings.ToLower(crand.Text()), noise: noise, size: size}
	var location []byte
	if c.Region != "us-east-1" {
		var region bytes.Buffer
		if err := xml.EscapeText(&region, []byte(c.Region)); err != nil {
			return nil, err
		}
		location = fmt.Appendf(nil, "<CreateBucketConfiguration><LocationConstraint>%s</LocationConstraint></CreateBucketConfiguration>", &region)
	}
	plain := &client{c.Endpoint, Signed, c.transport}
	return d, plain.do(ctx, request{method: http.MethodPut, path: "/" + d.bucket, body: location}, nil)
}

func (d *dataset) content(n int) []byte { return d.noise[n*4099%windowStarts:][:d.size] }

// path scatters the keys, so that they are not written in order.
func (d *dataset) path(n int) string {
	return fmt.Sprintf("/%s/%08x", d.bucket, uint32(n)*0x9e3779b1)
}

func (d *dataset) any() int { return rand.IntN(int(d.begun.Load())) }

// Each operation is request n of its workload, and returns how many objects or keys it has dealt with.

func (d *dataset) put(ctx context.Context, n int, _ []byte) (int, error) {
	d.begun.Add(1)
	return 1, d.do(ctx, request{method: http.MethodPut, path: d.path(n), body: d.content(n)}, nil)
}

func (d *dataset) get(ctx context.Context, _ int, scratch []byte) (int, error) {
	n := d.any()
	return 1, d.do(ctx, request{method: http.MethodGet, path: d.path(n)}, expectation{d.content(n), scratch}.check)
}

func (d *dataset) getRange(ctx context.Context, _ int, scratch []byte) (int, error) {
	n, offset := d.any(), rand.Int64N(d.size-rangeBytes)
	r := request{method: http.MethodGet, path: d.path(n), byteRange: fmt.Sprintf("bytes=%d-%d", offset, offset+rangeBytes-1)}
	return 1, d.do(ctx, r, expectation{d.content(n)[offset:][:rangeBytes], scratch}.check)
}

// expectation is what a response must hold, and room to read it through.
type expectation struct{ want, scratch []byte }

func (e expectation) check(response *http.Response) error {
	for at := 0; ; {
		n, err := response.Body.Read(e.scratch)
		if !bytes.HasPrefix(e.want[at:], e.scratch[:n]) {
			return fmt.Errorf("%w: the bytes after %d are not those that were written", ErrWrongAnswer, at)
		}
		at += n
		switch {
		case errors.Is(err, io.EOF) && at < len(e.want):
			return fmt.Errorf("%w: %d bytes of %d", ErrWrongAnswer, at, len(e.want))
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
	}
}

func (d *dataset) head(ctx context.Context, _ int, _ []byte) (int, error) {
	return 1, d.do(ctx, request{method: http.MethodHead, path: d.path(d.any())}, func(response *http.Response) error {
		if response.ContentLength != d.size {
			return fmt.Errorf("%w: a length of %d, not %d", ErrWrongAnswer, response.ContentLength, d.size)
		}
		return nil
	})
}

// list walks the whole bucket. It counts keys without parsing the XML, or it would measure the client's parser.
func (d *dataset) list(ctx context.Context, _ int, _ []byte) (keys int, err error) {
	var page bytes.Buffer
	for query, more := (url.Values{"list-type": {"2"}}), true; more && keys <= int(d.begun.Load()); {
		err := d.do(ctx, request{method: http.MethodGet, path: "/" + d.bucket, query: query}, func(response *http.Response) error {
			page.Reset()
			_, err := page.ReadFrom(io.LimitReader(response.Body, 16<<20))
			return err
		})
		if err != nil {
			return 0, err
		}
		found, at := bytes.Count(page.Bytes(), []byte("<Key>")), bytes.Index(page.Bytes(), []byte("<NextContinuationToken>"))
		keys, more = keys+found, found > 0 && at >= 0 && bytes.Contains(page.Bytes(), []byte("<IsTruncated>true"))
		if more {
			var token string
			if err := xml.Unmarshal(page.Bytes()[at:], &token); err != nil {
				return 0, fmt.Errorf("a listing's token: %w", err)
			}
			query.Set("continuation-token", token)
		}
	}
	if keys != int(d.begun.Load()) {
		return 0, fmt.Errorf("%w: a listing has %d keys, not %d", ErrWrongAnswer, keys, d.begun.Load())
	}
	return keys, nil
}

func (d *dataset) delete(ctx context.Context, n int, _ []byte) (int, error) {
	return 1, d.do(ctx, request{method: http.MethodDelete, path: d.path(n)}, nil)
}

// remove deletes what is left, and the bucket. It touches only keys that it may have written.
func (d *dataset) remove(ctx context.Context) error {
	deletes, deleting := errgroup.WithContext(ctx)
	deletes.SetLimit(32)
	for n := int(d.deleted.Load()); n < int(d.begun.Load()) && deleting.Err() == nil; n++ {
		deletes.Go(func() error {
			return d.deleteWithRetries(deleting, d.path(n))
		})
	}
	err := deletes.Wait()
	if err == nil {
		err = d.deleteWithRetries(ctx, "/"+d.bucket)
	}
	if err != nil {
		return fmt.Errorf("%w, %s: %w", ErrLeftBehind, d.bucket, err)
	}
	return nil
}

// deleteWithRetries deletes an object or a bucket, and retries for a few seconds, since the server may have just failed.
func (d *dataset) deleteWithRetries(ctx context.Context, path string) error {
	for pause := 100 * time.Millisecond; ; pause *= 3 {
		err := d.do(ctx, request{method: http.MethodDelete, path: path}, nil)
		if refusal, ok := errors.AsType[*StatusError](err); ok && refusal.Status == http.StatusNotFound {
			return nil
		}
		if err == nil || pause > 3*time.Second || ctx.Err() != nil {
			return err
		}
		time.Sleep(pause)
	}
}
