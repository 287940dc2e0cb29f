package importer

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
)

// A Side is one of the two servers.
type Side string

// The sides.
const (
	Source      Side = "source"
	Destination Side = "destination"
)

const accessDenied = "AccessDenied"

var (
	// ErrSameServer means that both addresses lead to one server.
	ErrSameServer = errors.New("the source and the destination are the same server")
	// ErrNotS3 means that an answer was not what S3 would give.
	ErrNotS3 = errors.New("the answer is not that of an S3 server")

	errMismatch = errors.New("the bytes that arrived do not match the source's ETag or checksum")
	errChanged  = errors.New("it keeps changing while it is copied")
	errUnlisted = &obstacle{Missing, "the source has it but leaves it out of its listings, so its copy cannot be checked"}
)

// A Refusal is an error that a server answered with.
type Refusal struct {
	Side   Side `xml:"-"`
	Status int  `xml:"-"`
	// Region is the one that the server wants, if it says.
	Code, Message, Region string
	// atMarker says that the key exists, and its current version is a delete marker.
	atMarker bool
}

func (e *Refusal) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("the %s answered %d %s", e.Side, e.Status, e.Code))
	if e.Message != "" {
		text += fmt.Sprintf(" %.300q", e.Message)
	}
	return text
}

// A LinkError is a failure to reach a server, or to hear it out.
type LinkError struct {
	Side Side
	Err  error
}

func (e *LinkError) Error() string { return fmt.Sprintf("the %s: %v", e.Side, e.Err) }

func (e *LinkError) Unwrap() error { return e.Err }

// An obstacle is a reason not to copy a version, which trying again would not remove.
type obstacle struct {
	kind   Kind
	reason string
}

func (e *obstacle) Error() string { return e.reason }

// refusalIn returns the zero Refusal if there is none.
func refusalIn(err error) Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return *refusal
	}
	return Refusal{}
}

func codeOf(err error) string { return refusalIn(err).Code }

func statusOf(err error) int { return refusalIn(err).Status }

// isAbsent reports whether a server has no such thing, or has never heard of its kind.
func isAbsent(err error) bool {
	status := statusOf(err)
	return status == http.StatusNotFound || status == http.StatusNotImplemented || status == http.StatusMethodNotAllowed ||
		codeOf(err) == "NotImplemented"
}

// endsRun reports whether every other key would meet the same error.
func endsRun(err error) bool {
	switch codeOf(err) {
	case "InsufficientStorage", "InvalidAccessKeyId", "ExpiredToken", "RequestTimeTooSkewed":
		return true
	}
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}

// endsBucket is endsRun for the keys of one bucket.
func endsBucket(err error) bool {
	return endsRun(err) || codeOf(err) == "QuotaExceeded" || codeOf(err) == "NoSuchBucket"
}
