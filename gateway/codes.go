package gateway

import (
	"fmt"
	"net/http"

	"github.com/flatstore/flatstore/auth"
)

// An errorCode is the Code of an S3 error response.
type errorCode string

const (
	accessDenied            errorCode = "AccessDenied"
	badDigest               errorCode = "BadDigest"
	bucketAlreadyExists     errorCode = "BucketAlreadyExists"
	bucketAlreadyOwnedByYou errorCode = "BucketAlreadyOwnedByYou"
	bucketNotEmpty          errorCode = "BucketNotEmpty"
	entityTooLarge          errorCode = "EntityTooLarge"
	entityTooSmall          errorCode = "EntityTooSmall"
	headersTooLarge         errorCode = "RequestHeaderSectionTooLarge"
	illegalLocation         errorCode = "IllegalLocationConstraintException"
	incompleteBody          errorCode = "IncompleteBody"
	insufficientStorage     errorCode = "InsufficientStorage"
	internalError           errorCode = "InternalError"
	invalidArgument         errorCode = "InvalidArgument"
	invalidBucketName       errorCode = "InvalidBucketName"
	invalidLocation         errorCode = "InvalidLocationConstraint"
	invalidPart             errorCode = "InvalidPart"
	invalidPartNumber       errorCode = "InvalidPartNumber"
	invalidPartOrder        errorCode = "InvalidPartOrder"
	invalidRange            errorCode = "InvalidRange"
	invalidRequest          errorCode = "InvalidRequest"
	invalidURI              errorCode = "InvalidURI"
	keyTooLong              errorCode = "KeyTooLongError"
	malformedXML            errorCode = "MalformedXML"
	metadataTooLarge        errorCode = "MetadataTooLarge"
	methodNotAllowed        errorCode = "MethodNotAllowed"
	missingContentLength    errorCode = "MissingContentLength"
	noSuchBucket            errorCode = "NoSuchBucket"
	noSuchKey               errorCode = "NoSuchKey"
	noSuchUpload            errorCode = "NoSuchUpload"
	notImplemented          errorCode = "NotImplemented"
	preconditionFailed      errorCode = "PreconditionFailed"
	requestTimeout          errorCode = "RequestTimeout"
	serviceUnavailable      errorCode = "ServiceUnavailable"
	slowDown                errorCode = "SlowDown"
)

func (code errorCode) status() int {
	switch code {
	case accessDenied:
		return http.StatusForbidden
	case noSuchBucket, noSuchKey, noSuchUpload:
		return http.StatusNotFound
	case methodNotAllowed:
		return http.StatusMethodNotAllowed
	case bucketAlreadyExists, bucketAlreadyOwnedByYou, bucketNotEmpty:
		return http.StatusConflict
	case missingContentLength:
		return http.StatusLengthRequired
	case preconditionFailed:
		return http.StatusPreconditionFailed
	case invalidPartNumber, invalidRange:
		return http.StatusRequestedRangeNotSatisfiable
	case internalError:
		return http.StatusInternalServerError
	case notImplemented:
		return http.StatusNotImplemented
	case serviceUnavailable, slowDown:
		return http.StatusServiceUnavailable
	case insufficientStorage:
		return http.StatusInsufficientStorage
	default:
		return http.StatusBadRequest
	}
}

// errorf builds a refusal. The client's text goes in as %.64q, which keeps the
// message short and on one line.
func (code errorCode) errorf(format string, args ...any) *auth.Error {
	return &auth.Error{Code: string(code), Status: code.status(), Message: fmt.Sprintf(format, args...)}
}
