package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"syscall"

	"github.com/flatstore/flatstore/internal/base/s3client"
	"github.com/flatstore/flatstore/internal/tools/importer"
)

// explain says what to do about an error that ended an import.
func (f *importFlags) explain(err error) error {
	advice := ""
	if refusal, ok := errors.AsType[*s3client.ResponseError](err); ok {
		advice = adviseOnRefusal(refusal)
	} else if broken, ok := errors.AsType[*s3client.ConnectionError](err); ok {
		advice = f.adviseOnLink(broken)
	}
	switch {
	case errors.Is(err, context.Canceled):
		return errors.New("stopped; run the same command to go on")
	case errors.Is(err, importer.ErrSameServer):
		advice = "give Flatstore's address in --to"
	case advice == "":
		return errors.New(printable(err.Error()))
	}
	return fmt.Errorf("%s: %s", printable(err.Error()), advice)
}

func adviseOnRefusal(refusal *s3client.ResponseError) string {
	key, region := "SOURCE_ACCESS_KEY_ID, SOURCE_SECRET_ACCESS_KEY and any SOURCE_SESSION_TOKEN", "SOURCE_REGION"
	if refusal.Server == importer.Destination {
		key, region = "FLATSTORE_ACCESS_KEY and FLATSTORE_SECRET_KEY, or --data", "--region"
	}
	switch refusal.Code {
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken":
		return "check " + key
	case "AccessDenied":
		return "give a key with more rights in " + key + ", or name only the buckets that it may read"
	case "RequestTimeTooSkewed":
		return "set the clocks of this machine and of the " + refusal.Server
	case "AuthorizationHeaderMalformed", "InvalidRegion", "PermanentRedirect":
		return strings.TrimSpace("give the address of the right region, and set " + region + " to it " + printable(refusal.Region))
	case "NoSuchBucket":
		return "check its name, or name none to copy all"
	case "InsufficientStorage":
		return "add a disk, and run the same command to go on"
	case "":
		return "check that this is the address of its S3 port, and whether it takes http or https"
	}
	return ""
}

func (f *importFlags) adviseOnLink(broken *s3client.ConnectionError) string {
	address := f.config.Source.URL
	if broken.Server == importer.Destination {
		address = f.config.Destination.URL
	}
	switch {
	case errors.Is(broken, syscall.ECONNREFUSED):
		return fmt.Sprintf("nothing listens at %s; start the %s or correct its address, and run this again", address.Host, broken.Server)
	case errors.As(broken, new(x509.UnknownAuthorityError)):
		return "give the certificate of its authority in --ca-file"
	case errors.As(broken, new(tls.RecordHeaderError)), errors.Is(broken, http.ErrSchemeMismatch):
		return "it does not speak TLS, so try http://" + address.Host
	case errors.Is(broken, s3client.ErrNotS3):
		return address.Host + " may be a console; give the address of the S3 port"
	}
	return fmt.Sprintf("check that %s can be reached, and run this again", address)
}
