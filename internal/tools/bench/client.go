package bench

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"
)

// An Endpoint is an S3 server, and a key that may make a bucket there.
type Endpoint struct {
	Name                         string
	URL                          *url.URL
	AccessKey, SecretKey, Region string
}

// A Payload is a way to vouch for an upload's bytes.
type Payload string

// The values are those of a flag.
const (
	// Unsigned costs the client least, and so shows most of the server.
	Unsigned Payload = "unsigned"
	// Signed has the body's SHA-256 in the signature, as aws-cli does over HTTP.
	Signed Payload = "signed"
	// Chunked signs each 64 KiB, as the SDKs for Java and MinIO do.
	Chunked Payload = "chunked"
	// Trailer follows the body with its CRC32, as AWS's SDKs do over HTTPS.
	Trailer Payload = "trailer"
)

// requestTimeout bounds one request.
const requestTimeout = 5 * time.Minute

// A client does as little as it can, since it may share the server's cores. It never retries.
type client struct {
	Endpoint
	payload   Payload
	transport *http.Transport
}

func newClient(endpoint Endpoint, payload Payload) *client {
	return &client{endpoint, payload, &http.Transport{
		Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: MaxClients, DisableCompression: true, WriteBufferSize: 64 << 10,
		ResponseHeaderTimeout: requestTimeout,
	}}
}

type request struct {
	method, path string
	query        url.Values
	byteRange    string
	body         []byte
}

// A StatusError is a server's refusal.
type StatusError struct {
	Status        int
	Code, Message string
}

func (e *StatusError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("%d %s %q", e.Status, e.Code, e.Message))
}

// do makes a request, and lets read have the body of a success.
func (c *client) do(ctx context.Context, r request, read func(*http.Response) error) error {
	target := *c.URL
	target.Path, target.RawQuery = r.path, strings.ReplaceAll(r.query.Encode(), "+", "%20")
	outgoing, err := http.NewRequestWithContext(ctx, r.method, target.String(), bytes.NewReader(r.body))
	if err != nil {
		return err
	}
	if r.byteRange != "" {
		outgoing.Header.Set("Range", r.byteRange)
	}
	response, err := c.transport.RoundTrip(c.sign(outgoing, r.body))
	if err == nil {
		err = consume(response, read)
	}
	if err != nil {
		return fmt.Errorf("%s %s: %w", r.method, r.path, err)
	}
	return nil
}

func consume(response *http.Response, read func(*http.Response) error) error {
	defer response.Body.Close()
	if response.StatusCode >= http.StatusMultipleChoices {
		refusal := &StatusError{Status: response.StatusCode}
		_ = xml.NewDecoder(io.LimitReader(response.Body, 4<<10)).Decode(refusal) // Without a document, the status must do.
		return refusal
	}
	if read != nil {
		return read(response)
	}
	_, err := io.Copy(io.Discard, response.Body)
	return err
}

func (c *client) sign(r *http.Request, body []byte) *http.Request {
	payloadHash := "UNSIGNED-PAYLOAD"
	switch {
	case len(body) == 0:
	case c.payload == Signed:
		sum := sha256.Sum256(body)
		payloadHash = hex.EncodeToString(sum[:])
	case c.payload == Chunked:
		r.GetBody = nil
		return signer.StreamingSignV4(r, c.AccessKey, c.SecretKey, "", c.Region, int64(len(body)), time.Now().UTC(), closableHash{sha256.New()})
	case c.payload == Trailer:
		payloadHash = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
		addTrailer(r, body)
	}
	r.Header.Set("X-Amz-Content-Sha256", payloadHash)
	return signer.SignV4(*r, c.AccessKey, c.SecretKey, "", c.Region)
}

type closableHash struct{ hash.Hash }

func (closableHash) Close() {}

// addTrailer frames the body in chunks of 1 MiB, as botocore does.
func addTrailer(r *http.Request, body []byte) {
	var pieces net.Buffers
	for chunk := range slices.Chunk(body, 1<<20) {
		pieces = append(pieces, fmt.Appendf(nil, "%x\r\n", len(chunk)), chunk, []byte("\r\n"))
	}
	sum := binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(body))
	pieces = append(pieces, fmt.Appendf(nil, "0\r\nx-amz-checksum-crc32:%s\r\n\r\n", base64.StdEncoding.EncodeToString(sum)))
	r.GetBody = func() (io.ReadCloser, error) {
		return io.NopCloser(struct{ io.Reader }{new(slices.Clone(pieces))}), nil
	}
	r.Body, _ = r.GetBody() // It cannot fail.
	r.ContentLength = 0
	for _, piece := range pieces {
		r.ContentLength += int64(len(piece))
	}
	r.Header.Set("Content-Encoding", "aws-chunked")
	r.Header.Set("X-Amz-Trailer", "x-amz-checksum-crc32")
	r.Header.Set("X-Amz-Decoded-Content-Length", strconv.Itoa(len(body)))
}
