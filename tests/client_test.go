package tests

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"
)

const bucket = "test"

// A client is aws-sdk-go-v2 with no retries, so that every error shows.
type client struct {
	*s3.Client
	t testing.TB
}

func (s *server) client() client {
	return client{t: s.t, Client: s3.New(s3.Options{
		BaseEndpoint: &s.endpoint, Region: "us-east-1", UsePathStyle: true,
		Credentials: credentials.NewStaticCredentialsProvider(accessKey, secretKey, ""),
		Retryer:     aws.NopRetryer{}, Logger: logging.Nop{},
	})}
}

// withBucket returns a client, after making the bucket.
func (s *server) withBucket() client {
	s.t.Helper()
	c := s.client()
	_, err := c.CreateBucket(s.t.Context(), &s3.CreateBucketInput{Bucket: aws.String(bucket)})
	must(s.t, err)
	return c
}

func (c client) put(ctx context.Context, key string, data []byte) error {
	_, err := c.PutObject(ctx, &s3.PutObjectInput{Bucket: aws.String(bucket), Key: &key, Body: bytes.NewReader(data)})
	return err
}

func (c client) open(ctx context.Context, key string) (io.ReadCloser, error) {
	object, err := c.GetObject(ctx, &s3.GetObjectInput{Bucket: aws.String(bucket), Key: &key})
	if err != nil {
		return nil, err
	}
	return object.Body, nil
}

// get returns the bytes that arrived, also after an error.
func (c client) get(ctx context.Context, key string) ([]byte, error) {
	body, err := c.open(ctx, key)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}

func (c client) delete(ctx context.Context, key string) error {
	_, err := c.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: aws.String(bucket), Key: &key})
	return err
}

func (c client) expect(key string, want []byte) {
	c.t.Helper()
	if got, err := c.get(c.t.Context(), key); err != nil || !bytes.Equal(got, want) {
		c.t.Fatalf("GET %s: %d bytes, want %d others; %v", key, len(got), len(want), err)
	}
}

func errorCode(err error) string {
	var refusal smithy.APIError
	if errors.As(err, &refusal) {
		return refusal.ErrorCode()
	}
	return ""
}
