package gateway

import (
	"fmt"
	"net/http"

	"github.com/flatstore/flatstore/auth"
)

// An errorCode is the Code of an S3 error response.
type errorCode string

const (
	accessDenied               errorCode = "AccessDenied"
	accessForbidden            errorCode = "AccessForbidden"
	aclNotSupported            errorCode = "AccessControlListNotSupported"
	aclWithOwnership           errorCode = "InvalidBucketAclWithObjectOwnership"
	badDigest                  errorCode = "BadDigest"
	badRequest                 errorCode = "BadRequest"
	bucketAlreadyExists        errorCode = "BucketAlreadyExists"
	bucketAlreadyOwnedByYou    errorCode = "BucketAlreadyOwnedByYou"
	bucketNotEmpty             errorCode = "BucketNotEmpty"
	entityTooLarge             errorCode = "EntityTooLarge"
	entityTooSmall             errorCode = "EntityTooSmall"
	formTooLarge               errorCode = "MaxPostPreDataLengthExceededError"
	headersTooLarge            errorCode = "RequestHeaderSectionTooLarge"
	illegalLocation            errorCode = "IllegalLocationConstraintException"
	imageTooLarge              errorCode = "ImageTooLarge"
	incompleteBody             errorCode = "IncompleteBody"
	insufficientStorage        errorCode = "InsufficientStorage"
	internalError              errorCode = "InternalError"
	invalidArgument            errorCode = "InvalidArgument"
	invalidBucketName          errorCode = "InvalidBucketName"
	invalidBucketState         errorCode = "InvalidBucketState"
	invalidEncryptionAlgorithm errorCode = "InvalidEncryptionAlgorithmError"
	invalidImage               errorCode = "InvalidImage"
	invalidLocation            errorCode = "InvalidLocationConstraint"
	invalidObjectState         errorCode = "InvalidObjectState"
	invalidPart                errorCode = "InvalidPart"
	invalidPartNumber          errorCode = "InvalidPartNumber"
	invalidPartOrder           errorCode = "InvalidPartOrder"
	invalidRange               errorCode = "InvalidRange"
	invalidRequest             errorCode = "InvalidRequest"
	invalidRetentionPeriod     errorCode = "InvalidRetentionPeriod"
	invalidStorageClass        errorCode = "InvalidStorageClass"
	invalidTag                 errorCode = "InvalidTag"
	invalidURI                 errorCode = "InvalidURI"
	keyTooLong                 errorCode = "KeyTooLongError"
	malformedACL               errorCode = "MalformedACLError"
	malformedForm              errorCode = "MalformedPOSTRequest"
	malformedPolicy            errorCode = "MalformedPolicy"
	malformedXML               errorCode = "MalformedXML"
	metadataTooLarge           errorCode = "MetadataTooLarge"
	methodNotAllowed           errorCode = "MethodNotAllowed"
	missingContentLength       errorCode = "MissingContentLength"
	noEncryptionConfiguration  errorCode = "ServerSideEncryptionConfigurationNotFoundError"
	noLockConfiguration        errorCode = "ObjectLockConfigurationNotFoundError"
	noOwnershipControls        errorCode = "OwnershipControlsNotFoundError"
	noReplication              errorCode = "ReplicationConfigurationNotFoundError"
	noSuchBucket               errorCode = "NoSuchBucket"
	noSuchConfiguration        errorCode = "NoSuchConfiguration"
	noSuchCORS                 errorCode = "NoSuchCORSConfiguration"
	noSuchKey                  errorCode = "NoSuchKey"
	noSuchLifecycle            errorCode = "NoSuchLifecycleConfiguration"
	noSuchObjectLock           errorCode = "NoSuchObjectLockConfiguration"
	noSuchPolicy               errorCode = "NoSuchBucketPolicy"
	noSuchPublicAccessBlock    errorCode = "NoSuchPublicAccessBlockConfiguration"
	noSuchTagSet               errorCode = "NoSuchTagSet"
	noSuchUpload               errorCode = "NoSuchUpload"
	noSuchVersion              errorCode = "NoSuchVersion"
	noSuchWebsite              errorCode = "NoSuchWebsiteConfiguration"
	notImplemented             errorCode = "NotImplemented"
	preconditionFailed         errorCode = "PreconditionFailed"
	quotaExceeded              errorCode = "QuotaExceeded"
	requestTimeout             errorCode = "RequestTimeout"
	serviceUnavailable         errorCode = "ServiceUnavailable"
	slowDown                   errorCode = "SlowDown"
	unexpectedContent          errorCode = "UnexpectedContent"
	unresolvableEmail          errorCode = "UnresolvableGrantByEmailAddress"
)

func (code errorCode) status() int {
	switch code {
	case accessDenied, accessForbidden, invalidObjectState, quotaExceeded:
		return http.StatusForbidden
	case noSuchBucket, noSuchKey, noSuchUpload, noSuchVersion, noSuchObjectLock,
		noEncryptionConfiguration, noLockConfiguration, noOwnershipControls, noReplication, noSuchCORS, noSuchConfiguration,
		noSuchLifecycle, noSuchPolicy, noSuchPublicAccessBlock, noSuchTagSet, noSuchWebsite:
		return http.StatusNotFound
	case methodNotAllowed:
		return http.StatusMethodNotAllowed
	case bucketAlreadyExists, bucketAlreadyOwnedByYou, bucketNotEmpty, invalidBucketState:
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
