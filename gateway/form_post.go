package gateway

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"hash"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

func (s *Server) postObject(c *call) error {
	pending, err := c.requestedObject()
	if err != nil {
		return err
	}
	content, err := c.formContent()
	if err != nil {
		return err
	}
	content.CustomerKey = pending.customerKey
	if err := s.objects.Put(c.ctx, c.bucket, &pending.Object, content, nil); err != nil {
		return preferBodyError(content, err)
	}
	c.setETag(&pending.Summary)
	c.setWrittenHeaders(&pending.Object)
	c.setChecksumOf(&pending.Object, objects.Span{Length: pending.Size}, false)
	return c.replyToForm(&pending.Summary)
}

func (c *call) formContent() (content objects.Content, err error) {
	file := &formFile{form: c.form}
	if file.checksum.Algorithm, err = c.requestedAlgorithm(); err != nil {
		return content, err
	}
	for algorithm := auth.Algorithm(1); algorithm.Size() > 0; algorithm++ {
		text := c.Header.Get(algorithm.Header())
		if text == "" {
			continue
		}
		if cmp.Or(file.checksum.Algorithm, algorithm) != algorithm {
			return content, invalidRequest.errorf("A form may have checksums of only one algorithm.")
		}
		if file.checksum, err = algorithm.ParseChecksum(text); err != nil {
			return content, err
		}
	}
	algorithm := cmp.Or(file.checksum.Algorithm, defaultAlgorithm)
	file.hash = algorithm.New()
	content = objects.Content{Body: file, Size: objects.UnknownSize, Checksum: func() catalog.Checksum {
		return catalog.Checksum{Algorithm: uint8(algorithm), Digest: file.hash.Sum(nil)}
	}}
	if text := c.header("Content-Md5"); text != "" {
		if content.MD5, err = base64.StdEncoding.DecodeString(text); err != nil {
			return content, badArgument("Content-MD5", text, "must be in base64")
		}
	}
	return content, nil
}

// A formFile ends with io.EOF only if its size and its checksum are as the form says.
type formFile struct {
	form     *form
	checksum auth.Checksum
	hash     hash.Hash
	size     int64
	err      error
}

func (f *formFile) Read(p []byte) (int, error) {
	if f.err != nil || len(p) == 0 {
		return 0, f.err
	}
	n, err := f.form.file.Read(p)
	f.size += int64(n)
	f.hash.Write(p[:n])
	switch limit := min(f.form.MaxBytes, maxPutBytes); {
	case f.size > limit:
		n, f.err = 0, entityTooLarge.errorf("The file has more than the %d bytes that are allowed.", limit)
	case err == nil:
	case err != io.EOF: // Only an unwrapped io.EOF is the file's end.
		n, f.err = 0, formFailure(err)
	case f.size < f.form.MinBytes:
		n, f.err = 0, entityTooSmall.errorf("The file has %d bytes, and the policy asks for at least %d.", f.size, f.form.MinBytes)
	case f.checksum.Digest != nil && !bytes.Equal(f.checksum.Digest, f.hash.Sum(nil)):
		n, f.err = 0, badDigest.errorf("The %s you specified did not match the file.", f.checksum.Algorithm)
	default:
		f.err = io.EOF
	}
	return n, f.err
}

func (c *call) replyToForm(object *catalog.Summary) error {
	redirect, err := url.Parse(cmp.Or(c.header("Success_action_redirect"), c.header("Redirect")))
	if err == nil && (redirect.Scheme == "http" || redirect.Scheme == "https") {
		added := "bucket=" + c.bucket.Name + "&key=" + url.QueryEscape(object.Key) + "&etag=%22" + object.ETag() + "%22"
		redirect.RawQuery = strings.TrimPrefix(redirect.RawQuery+"&"+added, "&")
		c.set("Location", redirect.String())
		return c.reply(http.StatusSeeOther)
	}
	location := c.urlOf(strings.TrimSuffix(c.raw.URL.Path, "/") + "/" + object.Key)
	c.set("Location", location)
	switch c.header("Success_action_status") {
	case "200":
		return c.reply(http.StatusOK)
	case "201":
		document := s3xml.NewBare("PostResponse")
		document.Text("Location", s3xml.Sanitize(location))
		document.Text("Bucket", c.bucket.Name)
		document.Text("Key", s3xml.Sanitize(object.Key))
		writeETag(document, object)
		return c.sendXML(http.StatusCreated, document)
	}
	return c.reply(http.StatusNoContent)
}

// urlOf returns the address of a path, as the client reaches it.
func (c *call) urlOf(path string) string {
	return c.origin.Scheme + "://" + c.origin.Host + string(s3xml.AppendPercentEncoded(nil, path))
}
