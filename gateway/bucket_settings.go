package gateway

import (
	"context"
	"fmt"
	"net/http"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// parsedDocument returns a bucket's document, parsed, or nil if there is none. Results
// are cached by the document's id, which changes with every write and is in the bucket's
// record. Every request reads that record, so no request sees a stale document.
func parsedDocument[Parsed any](
	ctx context.Context, s *Server, bucket *catalog.Bucket, kind catalog.DocumentKind, parse func([]byte) (*Parsed, error),
) (*Parsed, error) {
	id := bucket.DocumentID(kind)
	if id == (catalog.DocumentID{}) {
		return nil, nil
	}
	if parsed, ok := s.parsed.Get(id); ok {
		return parsed.(*Parsed), nil
	}
	document, err := s.catalog.Document(ctx, bucket, kind)
	if err != nil || document.Text == nil {
		return nil, err
	}
	parsed, err := parse(document.Text)
	if err != nil {
		// Not wrapped: the parser's S3 code would blame the client for a stored document.
		return nil, fmt.Errorf("document %d of bucket %s: %s", kind, bucket.Name, err.Error())
	}
	s.parsed.Put(document.ID, parsed, len(document.Text))
	return parsed, nil
}

// parseStoredXML reads what storeXML wrote.
func parseStoredXML[Parsed any](text []byte) (*Parsed, error) {
	parsed := new(Parsed)
	return parsed, s3xml.Decode(text, parsed)
}

// storeXML is storeDocument for a struct, which is written as XML under that root element.
func (s *Server) storeXML(c *call, kind catalog.DocumentKind, root string, setting any, status int) error {
	text, err := s3xml.Marshal(root, setting)
	if err != nil {
		return err
	}
	return s.storeDocument(c, kind, text, status)
}

// storeDocument replaces a document of the bucket, or removes it if text is nil, and answers the request.
func (s *Server) storeDocument(c *call, kind catalog.DocumentKind, text []byte, status int) error {
	if err := s.catalog.SetDocument(c.ctx, c.bucket, kind, text, nil); err != nil {
		return err
	}
	return c.reply(status)
}

// getDocument returns a handler that answers with a document as it is stored.
func getDocument(kind catalog.DocumentKind, contentType string, notFound errorCode, what string) handler {
	return func(s *Server, c *call) error {
		document, err := s.catalog.Document(c.ctx, c.bucket, kind)
		if err != nil {
			return err
		}
		if document.Text == nil {
			return notFound.errorf("The bucket has no %s.", what)
		}
		if err := c.holdMemory(len(document.Text)); err != nil {
			return err
		}
		return c.send(http.StatusOK, contentType, document.Text)
	}
}

// deleteDocument returns the DELETE handler of a setting that is stored as a document.
func deleteDocument(kind catalog.DocumentKind) handler {
	return func(s *Server, c *call) error { return s.storeDocument(c, kind, nil, http.StatusNoContent) }
}

// clearSetting returns the DELETE handler of a setting that is stored in the bucket's record.
func clearSetting(reset func(*catalog.Settings)) handler {
	return func(s *Server, c *call) error {
		return s.updateSettings(c, http.StatusNoContent, func(settings *catalog.Settings) error {
			reset(settings)
			return nil
		})
	}
}

// updateSettings alters the settings in the bucket's record, and answers the request.
func (s *Server) updateSettings(c *call, status int, alter func(*catalog.Settings) error) error {
	if err := s.catalog.UpdateBucket(c.ctx, c.bucket, alter); err != nil {
		return err
	}
	return c.reply(status)
}
