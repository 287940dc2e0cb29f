package importer

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"
)

const (
	maxDocumentBytes = 32 << 20
	maxRefusalBytes  = 64 << 10
)

// A client sends requests that minio-go encodes and signs. It does without minio.Client,
// which interprets what a copy must pass on as it is: that cannot read an object whose
// Expires is no date or whose key is a space, drops tags that it finds invalid, and
// repeats a DELETE whose answer was lost, which makes a second marker.
type client struct {
	Endpoint
	side      Side
	transport http.RoundTripper
	retrier
}

type request struct {
	method, bucket, key string
	query               url.Values
	header              http.Header
	body                io.Reader
	size                int64
}

// about returns a GET of a subresource.
func about(bucket, subresource string) request {
	return request{bucket: bucket, query: url.Values{subresource: {""}}}
}

// send makes one attempt, and follows no redirect.
func (c *client) send(ctx context.Context, r request) (*http.Response, error) {
	address := c.URL.Scheme + "://" + c.URL.Host + "/" + s3utils.EncodePath(r.bucket)
	if r.key != "" {
		address += "/" + s3utils.EncodePath(r.key)
	}
	if len(r.query) > 0 {
		address += "?" + s3utils.QueryEncode(r.query)
	}
	unsigned, err := http.NewRequestWithContext(ctx, r.method, address, nil)
	if err != nil {
		return nil, err
	}
	if r.size > 0 {
		unsigned.Body, unsigned.ContentLength = io.NopCloser(r.body), r.size
	}
	maps.Copy(unsigned.Header, r.header)
	unsigned.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	response, err := c.transport.RoundTrip(signer.SignV4(*unsigned, c.AccessKey, c.SecretKey, c.SessionToken, c.Region))
	if err != nil {
		return nil, &LinkError{c.side, err}
	} else if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	defer response.Body.Close()
	refusal := &Refusal{Side: c.side, Status: response.StatusCode, atMarker: response.Header.Get("X-Amz-Delete-Marker") == "true"}
	_ = xml.NewDecoder(io.LimitReader(response.Body, maxRefusalBytes)).Decode(refusal) // A HEAD has only its status.
	refusal.Region = cmp.Or(refusal.Region, response.Header.Get("X-Amz-Bucket-Region"))
	return nil, refusal
}

// An answer is a response that has been read.
type answer struct {
	header http.Header
	body   []byte
}

// once is send for a short answer.
func (c *client) once(ctx context.Context, r request) (answer, error) {
	response, err := c.send(ctx, r)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxDocumentBytes))
	if err != nil {
		return answer{}, &LinkError{c.side, err}
	}
	return answer{response.Header, body}, nil
}

// call is for a request that has no body, and does no harm if it is repeated.
func (c *client) call(ctx context.Context, r request) (got answer, err error) {
	err = c.retry(ctx, func() error {
		got, err = c.once(ctx, r)
		return err
	})
	return got, err
}

// read is call for an answer in XML.
func (c *client) read(ctx context.Context, r request, into any) error {
	got, err := c.call(ctx, r)
	if err != nil {
		return err
	}
	return c.decode(got, into)
}

func (c *client) decode(got answer, into any) error {
	if err := xml.Unmarshal(got.body, into); err != nil {
		return &LinkError{c.side, fmt.Errorf("%w: %w", ErrNotS3, err)}
	}
	return nil
}

// store puts a document, which does no harm if it is repeated.
func (c *client) store(ctx context.Context, r request, document []byte) error {
	digest := md5.Sum(document)
	r.method, r.size, r.header = http.MethodPut, int64(len(document)), withMD5(r.header, digest[:])
	return c.retry(ctx, func() error {
		r.body = bytes.NewReader(document)
		_, err := c.once(ctx, r)
		return err
	})
}

// withMD5 returns a copy of a header, with a Content-MD5 unless the digest is nil.
func withMD5(header http.Header, digest []byte) http.Header {
	with := http.Header{}
	maps.Copy(with, header)
	if digest != nil {
		with.Set("Content-MD5", base64.StdEncoding.EncodeToString(digest))
	}
	return with
}
