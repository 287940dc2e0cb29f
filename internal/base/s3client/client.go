// Package s3client sends signed requests to an S3 server, and passes keys, headers and bodies
// through unchanged. It is for copying objects between servers.
//
// It uses minio-go's signer and path encoding, but not minio.Client, which interprets what a copy
// must pass on as it is. That client cannot read an object whose Expires is not a date or whose
// key is a space, drops tags that it finds invalid, and repeats a DELETE whose answer was lost,
// which makes a second delete marker. Here the caller chooses what may be repeated:
// [Client.Send] and [Client.Do] make one attempt, and the other requests are retried.
package s3client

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
	"time"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"
)

const (
	maxDocumentBytes = 32 << 20
	maxErrorBytes    = 64 << 10
)

// An Endpoint is an S3 server and a key for it.
type Endpoint struct {
	URL                                        *url.URL
	AccessKey, SecretKey, SessionToken, Region string
}

// A Client sends requests to one server. It is safe for concurrent use.
type Client struct {
	Endpoint
	// Name is what errors call the server, after "the": "source", for example.
	Name string
	// Transport is usually from NewTransport.
	Transport http.RoundTripper
	// RetryPause is the wait before a second attempt. It doubles for each further one.
	RetryPause time.Duration
}

// A Request is addressed in path style. An empty Method is GET.
type Request struct {
	Method, Bucket, Key string
	Query               url.Values
	Header              http.Header
	// Body is sent only if Size is positive. It is not signed: use WithMD5 to protect it.
	Body io.Reader
	Size int64
}

// Subresource returns a GET of a bucket's subresource, such as "versioning".
func Subresource(bucket, subresource string) Request {
	return Request{Bucket: bucket, Query: url.Values{subresource: {""}}}
}

// Send makes one attempt, and returns the response for the caller to read and close. It follows
// no redirect. A status of 300 or more is a ResponseError.
func (c *Client) Send(ctx context.Context, r Request) (*http.Response, error) {
	address := c.URL.Scheme + "://" + c.URL.Host + "/" + s3utils.EncodePath(r.Bucket)
	if r.Key != "" {
		address += "/" + s3utils.EncodePath(r.Key)
	}
	if len(r.Query) > 0 {
		address += "?" + s3utils.QueryEncode(r.Query)
	}
	unsigned, err := http.NewRequestWithContext(ctx, r.Method, address, nil)
	if err != nil {
		return nil, err
	}
	if r.Size > 0 {
		unsigned.Body, unsigned.ContentLength = io.NopCloser(r.Body), r.Size
	}
	maps.Copy(unsigned.Header, r.Header)
	unsigned.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	response, err := c.Transport.RoundTrip(signer.SignV4(*unsigned, c.AccessKey, c.SecretKey, c.SessionToken, c.Region))
	if err != nil {
		return nil, &ConnectionError{c.Name, err}
	} else if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	defer response.Body.Close()
	refusal := &ResponseError{Server: c.Name, Status: response.StatusCode, DeleteMarker: response.Header.Get("X-Amz-Delete-Marker") == "true"}
	_ = xml.NewDecoder(io.LimitReader(response.Body, maxErrorBytes)).Decode(refusal) // A HEAD has only its status.
	refusal.Region = cmp.Or(refusal.Region, response.Header.Get("X-Amz-Bucket-Region"))
	return nil, refusal
}

// A Response is a successful answer whose body has been read.
type Response struct {
	Header http.Header
	Body   []byte
}

// Do makes one attempt, and reads up to 32 MiB of the answer into memory.
func (c *Client) Do(ctx context.Context, r Request) (Response, error) {
	response, err := c.Send(ctx, r)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxDocumentBytes))
	if err != nil {
		return Response{}, &ConnectionError{c.Name, err}
	}
	return Response{response.Header, body}, nil
}

// DoWithRetries is Do for a request that has no body, and does no harm if it is repeated.
func (c *Client) DoWithRetries(ctx context.Context, r Request) (got Response, err error) {
	err = c.Retry(ctx, func() error {
		got, err = c.Do(ctx, r)
		return err
	})
	return got, err
}

// ReadXML is DoWithRetries for an answer in XML.
func (c *Client) ReadXML(ctx context.Context, r Request, into any) error {
	got, err := c.DoWithRetries(ctx, r)
	if err != nil {
		return err
	}
	return c.DecodeXML(got, into)
}

// DecodeXML decodes an answer. If it is not the XML expected, the error wraps ErrNotS3.
func (c *Client) DecodeXML(got Response, into any) error {
	if err := xml.Unmarshal(got.Body, into); err != nil {
		return &ConnectionError{c.Name, fmt.Errorf("%w: %w", ErrNotS3, err)}
	}
	return nil
}

// PutDocument puts a short body with its MD5, and retries. The request must do no harm if it is repeated.
func (c *Client) PutDocument(ctx context.Context, r Request, document []byte) error {
	digest := md5.Sum(document)
	r.Method, r.Size, r.Header = http.MethodPut, int64(len(document)), WithMD5(r.Header, digest[:])
	return c.Retry(ctx, func() error {
		r.Body = bytes.NewReader(document)
		_, err := c.Do(ctx, r)
		return err
	})
}

// WithMD5 returns a copy of a header, with a Content-MD5 unless the digest is nil.
func WithMD5(header http.Header, digest []byte) http.Header {
	with := http.Header{}
	maps.Copy(with, header)
	if digest != nil {
		with.Set("Content-MD5", base64.StdEncoding.EncodeToString(digest))
	}
	return with
}

// ReadXMLIfAny is ReadXML for something that may be absent, in which case it leaves into as it is.
func (c *Client) ReadXMLIfAny(ctx context.Context, r Request, into any) error {
	got, err := c.DoWithRetries(ctx, r)
	if IsAbsent(err) || (err == nil && len(got.Body) == 0) {
		return nil
	} else if err != nil {
		return err
	}
	return c.DecodeXML(got, into)
}
