package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/keyring"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/resize"
)

// errorTable maps the errors of the layers below to S3's. The first match wins. Where
// the message is empty, the client gets the error's own text.
var errorTable = [...]struct {
	cause   error
	code    errorCode
	message string
}{
	{catalog.ErrOutcomeUnknown, serviceUnavailable, "The change was not confirmed, and may or may not have been made. Try again."},
	{catalog.ErrNoSuchKey, noSuchKey, "The specified key does not exist."},
	{catalog.ErrNoSuchVersion, noSuchVersion, "The specified version does not exist."},
	{catalog.ErrLocked, accessDenied, ""},
	{catalog.ErrBucketState, invalidBucketState, ""},
	{catalog.ErrQuota, quotaExceeded, ""},
	{catalog.ErrNoLocking, invalidRequest, "The bucket does not have object lock."},
	{objects.ErrWrongKey, invalidArgument, "The customer's key is not the one that the object is encrypted with."},
	{keyring.ErrWrongMasterKey, internalError, "The gateway has the wrong master key, so it can use neither encrypted objects nor issued keys."},
	{catalog.ErrNoSuchBucket, noSuchBucket, "The specified bucket does not exist."},
	{catalog.ErrNoSuchUpload, noSuchUpload, "The upload does not exist. It may have been completed or aborted."},
	{catalog.ErrBucketNotEmpty, bucketNotEmpty, "The bucket you tried to delete is not empty."},
	{catalog.ErrKeyTooLong, keyTooLong, "A key, prefix or marker is longer than 1,024 bytes."},
	{catalog.ErrInvalidKey, invalidArgument, "A key must not be empty. Keys, prefixes and markers must be UTF-8 with no NUL."},
	{catalog.ErrBlobTooOld, requestTimeout, "The upload took too long. Send it in parts."},
	{catalog.ErrContended, slowDown, "Too many requests are changing this name at once. Reduce your request rate."},
	{catalog.ErrUnavailable, serviceUnavailable, "The catalog is unavailable. Try again."},
	{catalog.ErrFull, insufficientStorage, "The file system that holds the catalog is nearly full. Delete objects, or make room there."},
	{objects.ErrBadDigest, badDigest, "The Content-MD5 you specified did not match the body."},
	{objects.ErrSize, incompleteBody, "The body does not have the length that the request states."},
	{objects.ErrSpillFull, insufficientStorage, "The gateway's directory for slow uploads is full. An operator can make room there, " +
		"or choose another with --tmp; the gateway's log names it. The disks may still have room."},
	{objects.ErrSomeFull, insufficientStorage, "A disk that this upload needs is full, though others have room. Delete objects, add a disk, " +
		"or replace that one with a larger one; the gateway's log names it."},
	{objects.ErrFull, insufficientStorage, "The disks are full. Delete objects or add disks; the space of deleted objects returns after a grace period."},
	{objects.ErrUnavailable, serviceUnavailable, "The disks that this request needs are unavailable. Try again."},
	{objects.ErrLost, internalError, "Some of the object's data has no intact copy. An operator can run flatstore check to list what is damaged."},
	{resize.ErrNotImage, invalidImage, ""},
	{resize.ErrTooLarge, imageTooLarge, ""},
	{resize.ErrBusy, slowDown, "The gateway is resizing as many images as it can. Reduce your request rate."},
	{context.Canceled, serviceUnavailable, "The request was cut off. Try again."},
	{context.DeadlineExceeded, serviceUnavailable, "The request timed out. Try again."},
}

// toRefusal says what a client is told. The text of an unforeseen error is for the log alone.
func toRefusal(err error) *auth.Error {
	if refusal, ok := errors.AsType[*auth.Error](err); ok {
		return refusal
	}
	if errors.Is(err, s3xml.ErrMalformed) {
		return malformedXML.errorf("The body is %v.", err)
	}
	for _, row := range errorTable {
		if errors.Is(err, row.cause) {
			text := err.Error()
			return row.code.errorf("%s", cmp.Or(row.message, strings.ToUpper(text[:1])+text[1:]+"."))
		}
	}
	return internalError.errorf("The server failed. Its log has the cause, under this request's id.")
}

// isDisconnection reports whether err only says that the client has gone.
func isDisconnection(c *call, err error) bool {
	if network, ok := errors.AsType[*net.OpError](err); ok && c.status != 0 && fmt.Sprint(network.Addr) == c.raw.RemoteAddr {
		return true
	}
	return c.ctx.Err() != nil && errors.Is(err, context.Canceled)
}

// refuse sends the response for an error.
func (s *Server) refuse(c *call, err error) {
	clear(c.response.Header())
	if c.conn.InBody() || c.expectsContinue() {
		c.set("Connection", "close")
		c.conn.Linger()
	}
	if s.region != "" {
		c.set("x-amz-bucket-region", s.region) // The answer to a HEAD has no body to name it in.
	}
	refusal := toRefusal(err)
	document := s3xml.NewBare("Error")
	document.Text("Code", refusal.Code)
	document.Text("Message", s3xml.Sanitize(refusal.Message))
	for _, field := range refusal.Fields {
		document.Text(field.Name, s3xml.Sanitize(field.Value))
	}
	document.Text("Resource", c.raw.URL.EscapedPath())
	document.Text("RequestId", c.id)
	sendErr := c.sendXML(refusal.Status, document)
	s.logFailure(c, err)
	if sendErr != nil {
		panic(http.ErrAbortHandler)
	}
}

// badArgument refuses the value of a header or a parameter.
func badArgument(name, value, format string, args ...any) error {
	refusal := invalidArgument.errorf("%s %s, and is %.64q.", name, fmt.Sprintf(format, args...), value)
	refusal.Fields = []auth.Field{{Name: "ArgumentName", Value: name}, {Name: "ArgumentValue", Value: value}}
	return refusal
}
