package importer

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

const (
	encryptionHeader = "X-Amz-Server-Side-Encryption"
	keyNameHeader    = "X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id"
	classHeader      = "X-Amz-Storage-Class"
	namedKey         = "aws:kms"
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
	if err != nil || len(digest) != md5.Size || o.hasNamedKey() {
		return nil
	}
	return digest
}

func (o *object) hasNamedKey() bool { return strings.HasPrefix(o.encryption, namedKey) }

func (k *key) describeTheirs(ctx context.Context, o *object) error {
	if o.described || o.isMarker() {
		return nil
	}
	err := k.source.describe(ctx, k.bucket.name, o, k.sourceIsMinIO)
	if err != nil || k.sourceIsMinIO {
		return err
	}
	var list acl
	err = k.source.readIfAny(ctx, o.request(http.MethodGet, k.bucket.name, "acl"), &list)
	if o.shared = list.isShared(); statusOf(err) == http.StatusForbidden {
		k.note(Dropped, o.version, "its ACL, which the key may not read")
		return nil
	}
	return err
}

func (k *key) describeOurs(ctx context.Context, o *object) error {
	return k.destination.describe(ctx, k.bucket.name, o, true)
}

// describe asks for tags only if it must: countsTags says that a HEAD would mention them.
func (c *client) describe(ctx context.Context, bucket string, o *object, countsTags bool) error {
	head := o.request(http.MethodHead, bucket)
	head.header = http.Header{"X-Amz-Checksum-Mode": {"ENABLED"}}
	got, err := c.call(ctx, head)
	if c.side == Source && statusOf(err) == http.StatusBadRequest {
		return fmt.Errorf("%w: %w", errCustomerKey, err)
	} else if err != nil {
		return err
	}
	if etag := etagIn(got.header); etag != o.ETag && o.isNull() && etag != "" && o.ETag != "" {
		return errChanged
	}
	if err := o.fill(got.header); err != nil {
		return err
	}
	if !countsTags || got.header.Get("X-Amz-Tagging-Count") != "" {
		o.tags, err = c.tags(ctx, o.request(http.MethodGet, bucket, "tagging"))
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

// storedHeaders returns them as Flatstore would, or a copy would not be known for one.
func storedHeaders(header http.Header) map[string]string {
	stored := map[string]string{}
	for name, values := range header {
		value := strings.Join(values, ",")
		switch name {
		case "Content-Encoding":
			value = withoutAWSChunked(value)
		case "Cache-Control", "Content-Disposition", "Content-Language", "Content-Type", "Expires":
		default:
			if strings.HasPrefix(name, "X-Amz-Meta-") {
				stored[name] = value
			}
			continue
		}
		if value != "" {
			stored[name] = value
		}
	}
	stored["Content-Type"] = cmp.Or(stored["Content-Type"], "binary/octet-stream")
	return stored
}

// withoutAWSChunked drops the framing of an upload, which some servers store as if it were the object's.
func withoutAWSChunked(encodings string) string {
	kept := slices.DeleteFunc(strings.Split(encodings, ","), func(name string) bool {
		return strings.EqualFold(strings.TrimSpace(name), "aws-chunked")
	})
	return strings.TrimSpace(strings.Join(kept, ","))
}

func (o *object) hasKnownClass() bool {
	return slices.Contains([]string{
		"", "STANDARD", "REDUCED_REDUNDANCY", "STANDARD_IA", "INTELLIGENT_TIERING", "ONEZONE_IA", "GLACIER_IR", "GLACIER", "DEEP_ARCHIVE",
	}, o.class)
}

// headerForCopy returns all that the request which makes its copy says of it.
func (o *object) headerForCopy() http.Header {
	header := o.labels.header()
	for name, value := range o.headers {
		header.Set(name, value)
	}
	if o.class != "" && o.hasKnownClass() {
		header.Set(classHeader, o.class)
	}
	if o.hasNamedKey() {
		if header.Set(encryptionHeader, namedKey); o.keyName != "" {
			header.Set(keyNameHeader, o.keyName)
		}
	} else if o.encryption != "" {
		header.Set(encryptionHeader, "AES256")
	}
	return header
}

// noteLosses lists what a copy does not have.
func (k *key) noteLosses(theirs *object, ours version) {
	for _, loss := range []struct {
		lost bool
		what string
	}{
		{theirs.hasNamedKey(), "its KMS key and its ETag: the copy is under a key of that name which the destination derives"},
		{!theirs.hasNamedKey() && ours.ETag != theirs.ETag, "its ETag, which cannot be made from its bytes and parts; two reads of it agreed"},
		{theirs.shared, "its ACL: the copy is private"},
		{theirs.redirect != "", "its website redirect"},
		{!theirs.hasKnownClass(), fmt.Sprintf("its storage class %q", theirs.class)},
		{theirs.expired, "its retention, which has run out"},
		{theirs.isNull() && !k.keepsNulls && k.versioning != "", "the id null, which a bucket with object lock cannot give"},
	} {
		if loss.lost {
			k.note(Dropped, theirs.version, "%s", loss.what)
		}
	}
}
