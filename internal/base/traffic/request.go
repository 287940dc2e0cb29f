// Package traffic keeps account of the S3 requests that a gateway has answered:
// as Prometheus metrics, by the second for the console, and in an access log.
package traffic

import (
	"net/http"
	"time"
)

// StatusClientLeft stands for the answer that a client did not wait for, as in nginx's logs.
const StatusClientLeft = 499

// A Request is one that has ended. It holds no secret and no signature.
type Request struct {
	// ID is the response's x-amz-request-id.
	ID                 string
	Client, UserAgent  string
	AccessKey, Account string
	Method             string
	// Operation is S3's name for it, or empty if it was refused before that was known.
	Operation            string
	Bucket, Key, Version string

	// Status and ErrorCode are those of the cause, if the response was cut off after it began.
	Status    int
	ErrorCode string
	// ReceivedBytes is the size of a body that was accepted.
	ReceivedBytes, SentBytes int64

	Began time.Time
	// Wait is the time until the response began, and Duration that until it ended.
	Wait, Duration time.Duration
}

func (r *Request) isRead() bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

// failed reports whether the fault was the server's. What it does not implement is no fault.
func (r *Request) failed() bool {
	return r.Status >= http.StatusInternalServerError && r.Status != http.StatusNotImplemented
}
