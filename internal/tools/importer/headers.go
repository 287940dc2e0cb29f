package importer

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/flatstore/flatstore/auth"
)

// storedHeaders returns an object's headers as Flatstore would store them, so that a copy compares equal to its source.
func storedHeaders(header http.Header) map[string]string {
	stored := map[string]string{}
	for name, values := range header {
		value := strings.Join(values, ",")
		switch name {
		case "Content-Encoding":
			// Some servers store the framing of an upload as if it were the object's encoding.
			value = auth.StripAWSChunked(value)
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

func (o *object) hasKnownClass() bool {
	return slices.Contains([]string{
		"", "STANDARD", "REDUCED_REDUNDANCY", "STANDARD_IA", "INTELLIGENT_TIERING", "ONEZONE_IA", "GLACIER_IR", "GLACIER", "DEEP_ARCHIVE",
	}, o.class)
}

// headerForCopy returns the headers of the request that writes the object's copy.
func (o *object) headerForCopy() http.Header {
	header := o.header()
	for name, value := range o.headers {
		header.Set(name, value)
	}
	if o.class != "" && o.hasKnownClass() {
		header.Set(classHeader, o.class)
	}
	if o.usesKMS() {
		header.Set(encryptionHeader, kmsEncryption)
		if o.keyName != "" {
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
		{theirs.usesKMS(), "its KMS key and its ETag: the copy is under a key of that name which the destination derives"},
		{!theirs.usesKMS() && ours.ETag != theirs.ETag, "its ETag, which cannot be made from its bytes and parts; two reads of it agreed"},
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
