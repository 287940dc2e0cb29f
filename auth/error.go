package auth

import (
	"fmt"
	"net/http"
)

// Error is a refusal, in the terms of an S3 error response. It never holds a
// secret or a signature that the client did not send.
type Error struct {
	Code    string  // S3's error code, such as "SignatureDoesNotMatch"
	Status  int     // the HTTP status
	Message string  // one line for a person
	Fields  []Field // further elements of the XML response, in order

	cause error
}

// Field is an element of an XML error response. Value may hold the client's
// text, and is not escaped.
type Field struct {
	Name, Value string
}

// Error returns the code and the message.
func (e *Error) Error() string {
	if e.cause != nil {
		return e.Code + ": " + e.Message + ": " + e.cause.Error()
	}
	return e.Code + ": " + e.Message
}

// Unwrap returns the transport's error if reading the body failed. That is
// never io.EOF or io.ErrUnexpectedEOF, which a caller that fills buffers could
// take for the end of a good body.
func (e *Error) Unwrap() error { return e.cause }

func (e *Error) with(name, value string) *Error {
	e.Fields = append(e.Fields, Field{name, value})
	return e
}

type errorCode string

const (
	accessDenied          errorCode = "AccessDenied"
	badDigest             errorCode = "BadDigest"
	formTooLong           errorCode = "MaxPostPreDataLengthExceededError"
	headerMalformed       errorCode = "AuthorizationHeaderMalformed"
	incompleteBody        errorCode = "IncompleteBody"
	invalidAccessKey      errorCode = "InvalidAccessKeyId"
	invalidArgument       errorCode = "InvalidArgument"
	invalidDigest         errorCode = "InvalidDigest"
	invalidFormPolicy     errorCode = "InvalidPolicyDocument"
	invalidRequest        errorCode = "InvalidRequest"
	invalidToken          errorCode = "InvalidToken"
	malformedPolicy       errorCode = "MalformedPolicy"
	malformedTrailer      errorCode = "MalformedTrailerError"
	messageTooLong        errorCode = "MaxMessageLengthExceeded"
	notImplemented        errorCode = "NotImplemented"
	payloadHashMismatch   errorCode = "XAmzContentSHA256Mismatch"
	queryMalformed        errorCode = "AuthorizationQueryParametersError"
	requestTimeout        errorCode = "RequestTimeout"
	signatureDoesNotMatch errorCode = "SignatureDoesNotMatch"
	timeTooSkewed         errorCode = "RequestTimeTooSkewed"
)

func (c errorCode) status() int {
	switch c {
	case accessDenied, invalidAccessKey, signatureDoesNotMatch, timeTooSkewed:
		return http.StatusForbidden
	case notImplemented:
		return http.StatusNotImplemented
	default:
		return http.StatusBadRequest
	}
}

// errorf builds a refusal. The client's text goes in as %.64q, which keeps the
// message short and on one line.
func (c errorCode) errorf(format string, args ...any) *Error {
	return &Error{Code: string(c), Status: c.status(), Message: fmt.Sprintf(format, args...)}
}

func signatureMismatch(accessKey, stringToSign, provided string) *Error {
	return signatureDoesNotMatch.
		errorf("The signature does not match the request. Check the secret key and the signing method.").
		with("AWSAccessKeyId", accessKey).
		with("StringToSign", stringToSign).
		with("SignatureProvided", provided)
}
