package gateway

import (
	"net/http"
	"slices"
	"strings"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func (s *Server) createUpload(c *call) (err error) {
	pending, err := c.requestedObject()
	if err != nil {
		return err
	}
	upload := &catalog.Upload{
		Key: pending.Key, Initiator: c.identity.Account, Details: pending.Details, Owner: pending.Owner, Class: pending.Class, Stated: c.uploadStartHeaders(),
		// minio-go states its conditions here, and not again when it completes.
		IfMatch: c.header("If-Match"), IfNoneMatch: c.header("If-None-Match"),
	}
	if upload.Checksum, err = c.uploadChecksumKind(); err != nil {
		return err
	}
	if check := c.writePrecondition(); check != nil {
		if _, err := s.catalog.BeginPut(c.ctx, c.bucket, upload.Key, 0, check); err != nil {
			return err
		}
	}
	if err := s.catalog.CreateUpload(c.ctx, c.bucket, upload); err != nil {
		return err
	}
	if upload.Checksum.Algorithm != 0 {
		c.set("x-amz-checksum-algorithm", algorithmOf(upload.Checksum).String())
		c.set("x-amz-checksum-type", checksumTypeOf(upload.Checksum))
	}
	c.setEncryption(upload.Encryption)
	c.setAbortDate(upload)
	document := s3xml.New("InitiateMultipartUploadResult")
	document.Text("Bucket", c.bucket.Name)
	document.Text("Key", s3xml.Sanitize(upload.Key))
	document.Text("UploadId", upload.ID.String())
	return c.replyXML(document)
}

func (c *call) uploadID() (catalog.UploadID, error) {
	return catalog.ParseUploadID(c.Query.Get("uploadId"))
}

func (s *Server) openUpload(c *call) (*catalog.Upload, error) {
	id, err := c.uploadID()
	if err != nil {
		return nil, err
	}
	return s.catalog.Upload(c.ctx, c.bucket, c.target.key, id)
}

func (s *Server) openPart(c *call) (upload *catalog.Upload, number int, customerKey []byte, err error) {
	if number, err = c.intParameter("partNumber", 0, 1, catalog.MaxParts); err != nil {
		return nil, 0, nil, err
	} else if number == 0 {
		return nil, 0, nil, invalidArgument.errorf("A part needs a partNumber.")
	}
	if upload, err = s.openUpload(c); err != nil {
		return nil, 0, nil, err
	}
	if err := c.checkMatchesUpload(upload); err != nil {
		return nil, 0, nil, err
	}
	customerKey, err = c.keyFor(upload.Encryption, objectKeyHeaders())
	return upload, number, customerKey, err
}

// checkMatchesUpload refuses a part or a completion that asks for encryption or a lock which its
// upload lacks. Only the request that begins an upload can set those.
func (c *call) checkMatchesUpload(upload *catalog.Upload) error {
	lock, err := c.requestedLock()
	if err != nil {
		return err
	}
	differs := func(name string) bool {
		asked := catalog.Header{Name: strings.ToLower(name), Value: c.header(name)}
		return asked.Value != "" && !slices.Contains(encryptionHeaders(upload.Encryption), asked)
	}
	if differs(encryptionHeader) || differs(keyNameHeader) || differs(contextHeader) ||
		lock.Mode != 0 && (lock.Mode != upload.Lock.Mode || lock.Until.After(upload.Lock.Until)) ||
		lock.Hold == catalog.HoldOn && upload.Lock.Hold != catalog.HoldOn {
		return invalidArgument.errorf("Encryption and object lock must be asked for when the upload begins.")
	}
	return nil
}

func (s *Server) uploadPart(c *call) error {
	upload, number, customerKey, err := s.openPart(c)
	if err != nil {
		return err
	}
	content, err := c.content(algorithmOf(upload.Checksum))
	if err != nil {
		return err
	}
	content.CustomerKey = customerKey
	part, err := s.objects.PutPart(c.ctx, c.bucket, upload, number, content)
	if err != nil {
		return preferBodyError(content, err)
	}
	c.setEncryption(upload.Encryption)
	c.setETag(partSummary(part))
	c.setChecksum(c.checksumToShow(part.Checksum, 0))
	return c.reply(http.StatusOK)
}

func (s *Server) abortUpload(c *call) error {
	id, err := c.uploadID()
	if err != nil {
		return err
	}
	if err := s.catalog.AbortUpload(c.ctx, c.bucket, c.target.key, id); err != nil {
		return err
	}
	return c.reply(http.StatusNoContent)
}
