package importer

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// The names of the two servers, as the errors of package s3client give them.
const (
	Source      = "source"
	Destination = "destination"
)

// A second mismatch is no accident, and each attempt moves the whole object.
const maxMismatches = 2

// A client is an S3 client with the queries that an import makes.
type client struct{ s3client.Client }

func newClient(name string, endpoint Endpoint, transport http.RoundTripper, retryPause time.Duration) *client {
	return &client{s3client.Client{Endpoint: endpoint, Name: name, Transport: transport, RetryPause: retryPause}}
}

// retryCopy is Retry for a copy, which is also tried again if the object changed or arrived damaged.
func (c *client) retryCopy(ctx context.Context, attempt func() error) error {
	mismatches := 0
	return c.Retry(ctx, func() error {
		err := attempt()
		if errors.Is(err, errMismatch) {
			mismatches++
		}
		if mismatches == maxMismatches {
			return s3client.Exhausted(err)
		}
		return err
	}, errMismatch, errChanged)
}
