package s3client

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
)

// ErrNotS3 means that an answer was not what S3 would give.
var ErrNotS3 = errors.New("the answer is not that of an S3 server")

// A ResponseError is an error that a server answered with.
type ResponseError struct {
	// Server is the client's Name.
	Server string `xml:"-"`
	Status int    `xml:"-"`
	// Region is the one that the server wants, if it says.
	Code, Message, Region string
	// DeleteMarker says that the key exists, and its current version is a delete marker.
	DeleteMarker bool `xml:"-"`
}

func (e *ResponseError) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("the %s answered %d %s", e.Server, e.Status, e.Code))
	if e.Message != "" {
		text += fmt.Sprintf(" %.300q", e.Message)
	}
	return text
}

// A ConnectionError is a failure to reach a server, or to read its whole answer.
// The server may or may not have carried out the request.
type ConnectionError struct {
	// Server is the client's Name.
	Server string
	Err    error
}

func (e *ConnectionError) Error() string { return fmt.Sprintf("the %s: %v", e.Server, e.Err) }

func (e *ConnectionError) Unwrap() error { return e.Err }

// ResponseOf returns the ResponseError that err wraps, or the zero value if there is none.
func ResponseOf(err error) ResponseError {
	if response, ok := errors.AsType[*ResponseError](err); ok {
		return *response
	}
	return ResponseError{}
}

// CodeOf returns the S3 code of an error, such as NoSuchKey, or "" if it has none.
func CodeOf(err error) string { return ResponseOf(err).Code }

// StatusOf returns the HTTP status of an error, or 0 if it has none.
func StatusOf(err error) int { return ResponseOf(err).Status }

// IsAbsent reports whether the server lacks what was asked for, or does not support that kind of request.
func IsAbsent(err error) bool {
	status := StatusOf(err)
	return status == http.StatusNotFound || status == http.StatusNotImplemented || status == http.StatusMethodNotAllowed ||
		CodeOf(err) == "NotImplemented"
}
