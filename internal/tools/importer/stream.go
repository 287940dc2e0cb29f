package importer

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// pipe streams an extent from the source into a PUT. If it reads twice, it also returns the MD5.
func (t transfer) pipe(ctx context.Context, e extent, put s3client.Request, twice bool) (etag string, digest []byte, err error) {
	select {
	case t.transfers <- struct{}{}:
		defer func() { <-t.transfers }()
	case <-ctx.Done():
		return "", nil, ctx.Err()
	}
	if twice {
		if digest, err = t.source.digest(ctx, t.bucket.name, t.object.version, e); err != nil {
			return "", nil, err
		}
	}
	body, err := t.source.open(ctx, t.bucket.name, t.object.version, e)
	if err != nil {
		return "", nil, err
	}
	defer body.Close()
	put.Method, put.Bucket, put.Key, put.Header = http.MethodPut, t.bucket.name, t.name, s3client.WithMD5(put.Header, digest)
	put.Body, put.Size = io.TeeReader(body, t.progress), e.size
	got, err := t.destination.Do(ctx, put)
	if outer, ok := errors.AsType[*s3client.ConnectionError](err); ok {
		if cause, ok := errors.AsType[*s3client.ConnectionError](outer.Err); ok {
			err = cause // It was the source that broke off.
		}
	}
	return etagIn(got.Header), digest, err
}

// open reads an extent of a version, and fails if the key has been overwritten.
func (c *client) open(ctx context.Context, bucket string, v version, e extent) (io.ReadCloser, error) {
	if e.size == 0 {
		return io.NopCloser(strings.NewReader("")), nil
	}
	get := v.request(http.MethodGet, bucket)
	// Without this, some servers and proxies compress or decompress on the way.
	get.Header = http.Header{"Accept-Encoding": {"identity"}}
	if e.size < v.Size {
		get.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", e.offset, e.offset+e.size-1))
	}
	response, err := c.Send(ctx, get)
	if err != nil {
		return nil, err
	}
	// An If-Match would not do: SeaweedFS holds it against the current version, whichever is read.
	if v.wasReplaced(response.Header) {
		response.Body.Close()
		return nil, errChanged
	}
	if response.ContentLength >= 0 && response.ContentLength != e.size {
		response.Body.Close()
		return nil, fmt.Errorf("%w: the %s sent %d bytes for %d", errMismatch, c.Name, response.ContentLength, e.size)
	}
	return download{response.Body, c.Name}, nil
}

// A download says whose fault its errors are.
type download struct {
	io.ReadCloser
	server string
}

func (d download) Read(p []byte) (int, error) {
	n, err := d.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = &s3client.ConnectionError{Server: d.server, Err: err}
	}
	return n, err
}

func (c *client) digest(ctx context.Context, bucket string, v version, e extent) ([]byte, error) {
	body, err := c.open(ctx, bucket, v, e)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	hash := md5.New()
	_, err = io.Copy(hash, body)
	return hash.Sum(nil), err
}
