package importer

import (
	"errors"
	"net"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

const accessDenied = "AccessDenied"

var (
	// ErrSameServer means that both addresses lead to one server.
	ErrSameServer = errors.New("the source and the destination are the same server")

	errMismatch = errors.New("the bytes that arrived do not match the source's ETag or checksum")
	errChanged  = errors.New("it keeps changing while it is copied")
	errUnlisted = &permanentError{Missing, "the source has it but leaves it out of its listings, so its copy cannot be checked"}
)

// A permanentError is a reason not to copy a version, which trying again would not remove.
type permanentError struct {
	kind   Kind
	reason string
}

func (e *permanentError) Error() string { return e.reason }

// endsRun reports whether every other key would meet the same error.
func endsRun(err error) bool {
	switch s3client.CodeOf(err) {
	case "InsufficientStorage", "InvalidAccessKeyId", "ExpiredToken", "RequestTimeTooSkewed":
		return true
	}
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}

// endsBucket is endsRun for the keys of one bucket.
func endsBucket(err error) bool {
	return endsRun(err) || s3client.CodeOf(err) == "QuotaExceeded" || s3client.CodeOf(err) == "NoSuchBucket"
}
