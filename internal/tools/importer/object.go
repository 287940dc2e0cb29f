package importer

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

const (
	encryptionHeader = "X-Amz-Server-Side-Encryption"
	keyNameHeader    = "X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id"
	classHeader      = "X-Amz-Storage-Class"
	kmsEncryption    = "aws:kms"
)

var errCustomerKey = errors.New("the source does not give it out, as with an object under a customer's key (SSE-C)")

// An object is a version, and what a server says of it once it has been asked.
type object struct {
	version
	described bool
	// headers are the standard ones and the user's metadata.
	headers             map[string]string
	encryption, keyName string
	class, redirect     string
	checksum            checksum
	labels
	// shared says that its ACL grants something to others than its owner.
	shared bool
}

// plainMD5 returns the digest that the ETag should be, or nil.
func (o *object) plainMD5() []byte {
	digest, err := hex.DecodeString(o.ETag)
	if err != nil || len(digest) != md5.Size || o.usesKMS() {
		return nil
	}
	return digest
}

func (o *object) usesKMS() bool { return strings.HasPrefix(o.encryption, kmsEncryption) }

func (k *key) describeSource(ctx context.Context, o *object) error {
	if o.described || o.isMarker() {
		return nil
	}
	err := k.source.describe(ctx, k.bucket.name, o, k.sourceIsMinIO)
	if err == nil && k.locked {
		err = k.checkLockIsShown(ctx, o)
	}
	if err != nil || k.sourceIsMinIO {
		return err
	}
	var list acl
	err = k.source.ReadXMLIfAny(ctx, o.request(http.MethodGet, k.bucket.name, "acl"), &list)
	o.shared = list.isShared()
	if s3client.StatusOf(err) == http.StatusForbidden {
		k.note(Dropped, o.version, "its ACL, which the key may not read")
		return nil
	}
	return err
}

func (k *key) describeDestination(ctx context.Context, o *object) error {
	return k.destination.describe(ctx, k.bucket.name, o, true)
}

// describe asks for tags only if it must: countsTags says that a HEAD would mention them.
func (c *client) describe(ctx context.Context, bucket string, o *object, countsTags bool) error {
	head := o.request(http.MethodHead, bucket)
	head.Header = http.Header{"X-Amz-Checksum-Mode": {"ENABLED"}}
	got, err := c.DoWithRetries(ctx, head)
	if status := s3client.StatusOf(err); status == http.StatusBadRequest || status == http.StatusForbidden {
		return cmp.Or(c.whyRefused(ctx, bucket, o.version), err)
	} else if err != nil {
		return err
	}
	if o.wasReplaced(got.Header) {
		return errChanged
	}
	if err := o.fill(got.Header); err != nil {
		return err
	}
	if !countsTags || got.Header.Get("X-Amz-Tagging-Count") != "" {
		o.tags, err = c.tags(ctx, o.request(http.MethodGet, bucket, "tagging"))
	}
	return err
}

// whyRefused asks with a GET, since the refusal of a HEAD has no body.
func (c *client) whyRefused(ctx context.Context, bucket string, v version) error {
	get := v.request(http.MethodGet, bucket)
	get.Header = http.Header{"Range": {"bytes=0-0"}}
	_, err := c.DoWithRetries(ctx, get)
	if code := s3client.CodeOf(err); c.Name == Source && (code == "InvalidRequest" || code == "InvalidArgument") {
		return fmt.Errorf("%w: %w", errCustomerKey, err)
	}
	return err
}

func etagIn(header http.Header) string { return strings.Trim(header.Get("ETag"), `"`) }

func (o *object) fill(header http.Header) (err error) {
	o.described, o.headers, o.checksum = true, storedHeaders(header), checksumIn(header)
	o.encryption, o.keyName = header.Get(encryptionHeader), header.Get(keyNameHeader)
	o.class, o.redirect = header.Get(classHeader), header.Get("X-Amz-Website-Redirect-Location")
	o.labels, err = lockIn(header)
	return err
}
